"""Looks a feeder over once, and gives its `Network`."""
