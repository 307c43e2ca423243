"""The speech for `asrtk demo`: real digits if they can be had, otherwise synthetic ones."""
