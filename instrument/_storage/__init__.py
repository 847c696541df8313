"""Our own files: a scan's folder, scan.h5, image.h5 and gates.toml."""
