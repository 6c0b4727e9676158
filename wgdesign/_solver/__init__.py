"""The full-wave solver for a pocket of constant depth. It knows shapes, not filters."""
