"""Files of many meters: the layout is found from the first rows, and the rest is read in bulk."""
