"""Sockets, logins, the journal and the feed around one engine."""
