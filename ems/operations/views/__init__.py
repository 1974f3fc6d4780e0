"""What the console and the API show of a daemon. Nothing here commands the plant."""
