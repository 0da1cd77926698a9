"""The upper layer on a system: buses and sizes."""
