"""Outages: the named events, a year's failures, and what the storage is worth in them."""
