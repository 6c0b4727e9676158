"""Will it work when built? Yield, drift, power, and a second opinion from openEMS."""
