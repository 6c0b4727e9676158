"""From a sweep of any single-band filter to its coupling matrix."""
