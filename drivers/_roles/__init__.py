"""The jobs that an instrument can do in a scan. One object may do several."""
