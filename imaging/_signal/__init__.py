"""What is done to A-scans before any imaging: filters, echoes, the surface and true positions."""
