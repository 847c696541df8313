"""One simulator for each instrument, in the same folders as the drivers."""
