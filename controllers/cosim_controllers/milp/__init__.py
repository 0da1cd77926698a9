"""Dispatch as a linear or mixed-integer program. docs/formulation.md states it."""
