"""Confidence measures, weights and rejection."""
