"""How a client stays in step with a gateway. Only `link` touches a socket."""
