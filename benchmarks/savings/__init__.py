"""Closed-loop cost on public data, beside the published controllers and the fair rules."""
