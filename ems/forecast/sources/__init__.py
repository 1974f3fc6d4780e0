"""The daemon's forecast sources, and the fallbacks for missing data."""
