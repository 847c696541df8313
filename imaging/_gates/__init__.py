"""Gates: from A-scans to maps."""
