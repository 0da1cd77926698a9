"""Sections of the page that compares our four scenes with those of Feng et al. (2024)."""
