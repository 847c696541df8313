"""What compiled kernels are built from: buffers, vectors, tiles and threads."""
