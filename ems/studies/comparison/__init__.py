"""Comparisons of one site's plans: strategies, objectives and Pareto fronts."""
