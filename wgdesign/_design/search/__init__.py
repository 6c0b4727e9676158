"""Decides which parts to optimise for a spec, and which of them to cut."""
