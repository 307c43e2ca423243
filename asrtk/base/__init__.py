"""What every package stands on: errors, limits, atomic writes, text decoding and parallel batches."""
