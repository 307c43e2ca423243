"""Estimators of speaker adaptations, and the chains of steps that they give."""
