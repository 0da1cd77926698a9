"""Time series from users' files: read, given a unit, and laid on the study's steps."""
