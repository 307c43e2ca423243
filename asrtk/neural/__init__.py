"""Other toolkits' networks, wav2vec2 and Whisper: loading, training and exporting them, in PyTorch."""
