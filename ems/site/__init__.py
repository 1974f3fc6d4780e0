"""The site file and the point list: their schema, and loading with errors that name the place."""
