"""The SQLite database in the state directory: recording, queries and retention."""
