"""What a scan is: its axes, path, channels and lines. Nothing here reads or writes a file."""
