"""What machining errors do to a part, and what its screws can win back."""
