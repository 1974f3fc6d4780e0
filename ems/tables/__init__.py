"""Text and CSV files as editors and spreadsheets save them."""
