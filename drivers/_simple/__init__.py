"""Simple devices, and the drivers that the toolkit makes of them."""
