"""The studies. Each joins a feeder to a controller, and ends with a replay in OpenDSS."""
