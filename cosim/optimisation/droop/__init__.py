"""A schedule with volt-watt and volt-var droop: its law, its tuning on planning days, and its run in OpenDSS."""
