"""Running kernels on vector lanes: their number types, and compiling, caching and calling them."""
