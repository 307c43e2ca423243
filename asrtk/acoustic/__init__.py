"""What an HMM model is: units, Gaussians or a small network, and their statistics."""
