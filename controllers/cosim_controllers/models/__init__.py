"""The physics of batteries, PV, electric vehicles and roads."""
