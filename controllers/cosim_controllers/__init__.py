"""The decisions, on arrays: storage physics, objectives, swarms, both layers and the exact method.

This package knows no OpenDSS and reads no user's files. It is internal: programs use `cosim`.
It is not called `controllers`, since a user's own `controllers.py` beside their script would then hide it.
"""
