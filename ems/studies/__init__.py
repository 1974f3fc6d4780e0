"""Offline studies of a site: backtests, comparisons and trade-offs."""
