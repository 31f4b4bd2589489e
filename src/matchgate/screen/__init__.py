"""The live market screen."""
