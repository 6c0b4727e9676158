"""Stage 8: from an instrument's file to what is wrong with the part."""
