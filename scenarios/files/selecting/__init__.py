"""Picking links and powers out of a file's tree, and naming their axes."""
