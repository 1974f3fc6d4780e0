"""The optimisation model in which devices write their equations."""
