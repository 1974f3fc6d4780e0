"""Where forecasts are fetched from."""
