"""Timed words written out: subtitles, CTM, JSON Lines and TextGrid."""
