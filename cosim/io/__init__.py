"""Reads users' files: text in any encoding, tables, and DSS scripts. It knows no scenario and no engine."""
