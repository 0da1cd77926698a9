"""Chooses what ties and storage units pick up in an outage, and where the trucks drive."""
