"""The page of `compare`: the answer for a manager, then the options side by side."""
