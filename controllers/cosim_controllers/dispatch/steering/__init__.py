"""Replays that answer to the taps as they fall, for large feeders whose own controls act."""
