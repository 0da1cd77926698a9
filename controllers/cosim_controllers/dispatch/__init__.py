"""The lower layer: the power of every control in every step, and the route of every truck."""
