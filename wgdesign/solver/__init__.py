"""The full-wave solver."""
