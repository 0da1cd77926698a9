"""The search for a hosting capacity."""
