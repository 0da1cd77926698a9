"""Sections on the storage: what it is, how it runs, and what else was considered."""
