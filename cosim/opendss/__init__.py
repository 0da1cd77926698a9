"""The only code that talks to OpenDSS: open a feeder, place and move devices, step, read back."""
