"""The one interface to a model, and an implementation for each kind of model."""
