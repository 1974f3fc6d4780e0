"""What a kind of device provides, in a file for each caller. `device.py` puts them together."""
