"""A float model in, an int8 file out, and the gate between them."""
