"""The normal form in which the kernels and the judges take a network."""
