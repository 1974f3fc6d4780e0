"""Stage 5: closes the loop on the grid meter, and finds the setpoint for each output."""
