"""Runs a policy on the feeder through its cases, and measures what OpenDSS gives."""
