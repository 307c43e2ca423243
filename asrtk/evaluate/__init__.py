"""Error rates, significance and reports."""
