"""What stands in the tank, and the sound in it. It knows nothing of time, axes or instruments."""
