"""Joins the scenario's meters, groups and measured import to the feeder's loads."""
