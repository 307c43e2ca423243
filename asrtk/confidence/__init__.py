"""How far to trust a transcript: measures, the weights made from them, and rejection."""
