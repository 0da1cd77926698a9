"""Linearises the power flow at a solved step, for the response model."""
