"""Alarms: raising, clearing and acknowledging them."""
