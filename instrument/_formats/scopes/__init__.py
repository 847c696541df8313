"""Oscilloscopes' own files, alone or as a folder that is a scan."""
