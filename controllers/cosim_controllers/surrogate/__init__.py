"""The response model: a fast stand-in for the feeder, which replays correct."""
