"""The processes in which solvers run, here or on a cluster, and telling their faults from the solvers'."""
