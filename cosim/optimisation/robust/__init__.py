"""One schedule for all the days that a forecast may turn into."""
