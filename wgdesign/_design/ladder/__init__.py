"""The ladder: a circuit without loops, whose response is quick enough to estimate many layouts by."""
