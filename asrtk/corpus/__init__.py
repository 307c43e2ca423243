"""What users bring: audio, transcripts, listings and data directories."""
