"""The strongest rule that needs no forecast: it goes by the present price and the recent past."""
