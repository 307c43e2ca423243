"""The commands: each parses its call, runs one workflow, and shows the result."""
