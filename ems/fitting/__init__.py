"""Estimates efficiencies and capacities from meters, to compare them with the site file."""
