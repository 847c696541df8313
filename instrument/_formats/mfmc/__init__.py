"""The University of Bristol's MFMC format, read and written."""
