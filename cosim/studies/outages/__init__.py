"""`outage`: named events, a year's reliability, and how long each unit lasts."""
