"""Keeping what solvers and their libraries print away from a command's results."""

import contextlib
import io
import os
import sys
import threading
from collections.abc import Iterator


class _Results(io.TextIOWrapper):
    """Only the main thread prints results. Any other is a solver's."""

    def write(self, text: str) -> int:
        return super().write(text) if threading.current_thread() is threading.main_thread() else sys.stderr.write(text)


@contextlib.contextmanager
def results_only_on_stdout() -> Iterator[None]:
    """For a whole command: `sys.stdout` alone reaches the real stdout, and only inside this block.

    Descriptor 1 becomes stderr for good, since C and Fortran libraries flush when the process ends.
    """
    before = sys.__stdout__
    if before is None or before is not sys.stdout or sys.stderr is None:  # closed, or captured by the caller
        yield
        return
    before.flush()
    results = _Results(os.fdopen(os.dup(1), "wb"), before.encoding, before.errors, line_buffering=before.isatty())
    os.dup2(2, 1)
    sys.stdout = results
    try:
        yield
    finally:
        sys.stdout = sys.stderr
        with contextlib.suppress(BrokenPipeError):  # the reader, such as `head`, has seen enough
            results.close()
