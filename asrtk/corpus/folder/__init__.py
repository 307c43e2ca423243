"""Recordings as people keep them. `scan` finds and sorts the files; `pairing` gives each its words."""
