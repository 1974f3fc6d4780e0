"""Text, CSV and workbooks as editors and spreadsheets save them."""
