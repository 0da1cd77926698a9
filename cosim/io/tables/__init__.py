"""Reads CSV files and workbooks as users have them: profiles and schedules."""
