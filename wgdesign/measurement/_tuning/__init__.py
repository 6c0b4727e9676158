"""On the bench: from a sweep to the turn of each screw."""
