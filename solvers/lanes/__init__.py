"""The compiler that runs kernels on vector lanes, eight draws at once. docs/kernels.md shows how to write one.

Kernels are written in `language`, with the linear algebra of `linalg`. A `program` is a kernel with its machine code,
and `workspaces` runs it on arrays from `memory`. The code comes from the `cache`, or else from the `compiler`, after
`diagnostics` has checked the source. Only `compiler`, `packs` and `views` import Numba, so stored code runs without it.
"""
