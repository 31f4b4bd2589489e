"""Messages, limits and unit conversion: all that a bot and a gateway must agree on."""
