"""Peak NDT's MicroPulse units, which fire and record."""
