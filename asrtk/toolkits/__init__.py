"""Other toolkits' models and features, in and out."""
