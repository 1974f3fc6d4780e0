"""Stage 1: what is believed of the plant, from readings that may be noisy, late or wrong."""
