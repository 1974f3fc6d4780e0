"""The kinds of forecast source, and their polling. `catalog.py` lists them."""
