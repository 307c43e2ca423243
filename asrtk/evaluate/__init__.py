"""From hypotheses to figures: error rates, their significance, and reports."""
