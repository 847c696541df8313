"""Oscilloscopes' CSV exports: one trace, or a folder of them as a scan."""
