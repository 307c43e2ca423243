"""Estimators of whole models, Gaussian and hybrid."""
