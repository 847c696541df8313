"""What differs between Linux, macOS and Windows. No other part of the instrument layer asks where it runs."""
