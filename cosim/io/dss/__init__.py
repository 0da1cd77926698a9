"""Reads a feeder's DSS scripts into one flat script that is safe to run."""
