"""Files in, checked values out: the scenario, its profiles and tables, and the feeder's scripts."""
