"""Stage 4: the cheapest outputs that balance every bus."""
