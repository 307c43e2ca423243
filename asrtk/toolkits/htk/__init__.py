"""Models and features of HTK."""
