"""Other toolkits' networks: a package for each family, and beside them what the families share."""
