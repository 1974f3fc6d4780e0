"""Forecasts: read from files, frames and arrays, then merged and checked for a site."""
