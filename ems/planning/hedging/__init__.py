"""From an outlook to a hedge: what to keep in the batteries, and which peak to hold."""
