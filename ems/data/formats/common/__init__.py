"""What the format readers share. No module here is a format."""
