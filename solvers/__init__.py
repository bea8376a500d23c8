"""How it is solved: the interface, the two models, the certificate, policies and the solvers."""
