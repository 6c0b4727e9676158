"""Fits any model to a sweep, through unknown port lines."""
