"""The acoustic model and its statistics."""
