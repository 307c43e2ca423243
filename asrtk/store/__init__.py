"""Our own HDF5 files, a module for each kind."""
