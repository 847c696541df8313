"""The sound of an array of rectangular elements."""
