"""Training of Gaussian and hybrid models."""
