"""The side that clients see: sockets, logins, requests, private events and the feed."""
