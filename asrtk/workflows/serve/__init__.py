"""Daily dictation: answering, keeping what was heard, and learning from corrections."""
