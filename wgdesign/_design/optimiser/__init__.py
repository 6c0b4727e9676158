"""Moves one part's dimensions until it meets its requirements, and centres it in its tolerance."""
