"""Numerical methods that know nothing of filters: least squares and minimax."""
