"""Module names for solver files whose own name is taken, as `random.py`'s is, or is no module's name.

Such a name spells out the file's path, so a child process or a cache can import it again without being told more.
"""

import os
import sys
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

__path__: list[str] = []  # Python looks for submodules only in what has this


def name_for(path: Path) -> str:
    return f"{__name__}.file_{os.fsencode(path).hex()}"


class _Finder:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, spelt = name.partition(".file_")
        return spec_from_file_location(name, os.fsdecode(bytes.fromhex(spelt))) if package == __name__ else None


sys.meta_path.append(_Finder())
