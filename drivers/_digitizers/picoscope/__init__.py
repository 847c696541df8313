"""PicoScopes of the 2000A to 5000A families, through pycosdk and the vendor's C libraries."""
