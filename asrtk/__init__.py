"""Speaker adaptation for HMM speech recognisers."""

__version__ = "0.1.0"
