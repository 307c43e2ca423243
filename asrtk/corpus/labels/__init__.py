"""What was said: a reader for each form of transcript, all entered through the table in `readers`."""
