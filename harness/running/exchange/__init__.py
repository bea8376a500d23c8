"""A suite's channels out to MATLAB or PyTorch in one file, and a file of precoders back in."""
