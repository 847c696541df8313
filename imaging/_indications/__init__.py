"""Finding and sizing the reflectors in a focused image."""
