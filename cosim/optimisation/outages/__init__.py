"""Restores load after an outage, and adds up what a year of outages comes to."""
