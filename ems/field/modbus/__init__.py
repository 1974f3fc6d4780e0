"""Modbus-TCP."""
