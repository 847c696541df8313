"""What the simulated instruments share: time, axes and firings."""
