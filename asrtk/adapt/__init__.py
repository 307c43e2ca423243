"""Estimators of speaker adaptations, and the chains built from them."""
