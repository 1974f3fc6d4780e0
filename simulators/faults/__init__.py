"""Faults to rehearse: what they are, the file that lists them, and how they are brought about."""
