"""The state machine: commands in, events out. It has no clock, socket, file or thread."""
