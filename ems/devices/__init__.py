"""What each kind of device is: `kinds` has a file for each, built from `interface` and `parts`."""
