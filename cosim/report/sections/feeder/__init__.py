"""Sections on what happened on the feeder."""
