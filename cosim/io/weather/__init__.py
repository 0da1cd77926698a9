"""Weather files, and the output of a PV plant under that weather."""
