"""A reader for each format. Each gives the tree of `files/tree.py`."""
