"""What every stage shares: units, errors and safe file handling."""
