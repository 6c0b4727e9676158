"""Stage 5: full-wave tuning until the acceptance rule holds."""
