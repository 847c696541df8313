"""A finite-difference solution of the wave equation, for pitch-catch scans."""
