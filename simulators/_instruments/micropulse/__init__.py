"""The Peak NDT MicroPulse, which both fires and digitizes."""
