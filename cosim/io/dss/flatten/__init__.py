"""Follows a script line by line as OpenDSS would, and keeps the commands that build its circuit."""
