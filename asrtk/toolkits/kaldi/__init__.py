"""Models, transforms and features of Kaldi."""
