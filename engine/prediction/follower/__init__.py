"""The default solver. Its method is set out at the top of `follower.py`."""
