"""The sound of one flat circular probe."""
