"""The parts of a restoration: its slots of time, what can be switched, and the check of a plan in OpenDSS."""
