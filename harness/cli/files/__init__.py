"""The commands that work on a file of channels or networks. Each loads, solves, and then writes and shows."""
