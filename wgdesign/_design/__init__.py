"""The design loop: judge a part, sample its yield, optimise it, and search for the cheapest that meets a spec."""
