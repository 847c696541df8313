"""Pulser-receivers."""
