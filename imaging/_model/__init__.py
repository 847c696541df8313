"""What every method shares: time base, medium, probe, image, materials and depths."""
