"""What it takes to serve any instrument: a thread, a port, a grammar and faults."""
