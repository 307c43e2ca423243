"""A thin module per command: parse, load, call, save, summarise."""
