"""Turns flixopt's time series, in MW and €/MWh, into a forecast for site.toml.

Usage: python forecast.py Zeitreihen2020.csv > forecast.csv
"""

import sys

import pandas as pd

STEPS = 288
SPREAD_PER_MWH = 0.5

series = pd.read_csv(sys.argv[1], nrows=STEPS)
price_per_mwh = series["Strompr.€/MWh"]
forecast = {
    "time": series["Zeit"],
    "load_kw": series["P_Netz/MW"] * 1000,
    "heat_kw": series["Q_Netz/MW"] * 1000,
    "buy_price": (price_per_mwh + SPREAD_PER_MWH) / 1000,
    "sell_price": (price_per_mwh - SPREAD_PER_MWH) / 1000,
    "gas_price": series["Gaspr.€/MWh"] / 1000,
}
pd.DataFrame(forecast).to_csv(sys.stdout, index=False)
