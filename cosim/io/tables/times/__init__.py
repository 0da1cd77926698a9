"""A table's time columns: which they are, the step they show, and whether a row is missing."""
