"""The stored design: design.json, the tables beside it, and the folder that they are published in."""
