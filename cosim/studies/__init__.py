"""A file for each command, and the runner that replays, measures and writes what each one finds."""
