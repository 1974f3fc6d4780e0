"""Stage 3: what each device can do now, by nameplate, live limits and what it was seen to give."""
