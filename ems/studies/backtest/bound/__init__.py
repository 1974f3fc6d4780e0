"""A cost that no policy can go below: the cheapest plan of a relaxed plant, with hindsight."""
