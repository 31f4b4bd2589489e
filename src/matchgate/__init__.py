"""An exchange that one command starts."""
