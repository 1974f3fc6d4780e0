"""Sites through days of random faults, judged by what the simulated plant truly did."""
