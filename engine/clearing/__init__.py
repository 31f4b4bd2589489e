"""Online clearing of expiring bids, after Blum, Sandholm and Zinkevich, "Online Algorithms for Market Clearing"."""
