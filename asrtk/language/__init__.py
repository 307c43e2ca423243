"""All that concerns words: spelling, lexicons, pronunciations, n-grams and grammars."""
