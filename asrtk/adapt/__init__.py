"""The estimators that adapt HMM models."""
