"""Evident's .nde format, read and written."""
