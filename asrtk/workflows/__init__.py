"""Whole jobs, each written once for the commands and for Python."""
