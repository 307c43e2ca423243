"""From samples to feature vectors: cepstra, mean removal and derivatives."""
