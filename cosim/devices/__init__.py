"""The kinds of device that a scenario adds to a feeder, a file each. docs/extending.md says how to add one."""
