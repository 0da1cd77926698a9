"""Trips on road centre lines: their geometry, the stops' places on them, and the quickest ways."""
