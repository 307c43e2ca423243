"""Models and features of CMU Sphinx."""
