"""Solves a feeder with parts cut off: some dark, some fed through ties, and some as islands."""
