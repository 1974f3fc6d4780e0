"""Several plans of one site, set against each other: cases, typical days and trade-offs."""
