"""Reaching an instrument: ports, deadlines and transcripts."""
