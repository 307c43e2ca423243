"""Readers and writers: our HDF5 files, text files, audio, and other toolkits' models."""
