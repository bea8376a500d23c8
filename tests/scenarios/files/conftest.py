from pathlib import Path

import numpy as np
import pytest

from mccbench.scenarios.files import load_channels


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def draw():
    """Seeded complex arrays of a given shape."""
    rng = np.random.default_rng(0)
    return lambda *shape: rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.fixture
def pick(folder):
    """The (draw, rx, tx) array that a selector gives."""

    def picked(selector, **options):
        return load_channels(h_pp=selector, h_cp=selector, h_cc=selector, p_p=1, p_c=1, **options).h_pp

    return picked


@pytest.fixture
def write(folder):
    def written(name, content):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return written
