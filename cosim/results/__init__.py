"""Writes, stores and reads a result folder."""
