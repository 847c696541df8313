"""Pictures of maps and sections, for the PNG beside an image, exports and the report."""
