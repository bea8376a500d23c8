"""Running the command line in a process of its own, forked from one that has the libraries imported already."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

COMMAND = [sys.executable, "-m", "mccbench"]
OWN_MODULES = ["cli.main", "cli.benching", "cli.files.solving", "report.build", "running.curves"]
PRELOADED = ["commands", *(f"mccbench.{module}" for module in OWN_MODULES)]


def run(*arguments, cwd=None, expect=0, env=None, pictures=True):
    """Without `pictures`, a report's figures are made but not rendered, which is most of its time."""
    words = list(map(str, arguments))
    # What reaches stdout as Python exits, and what a variable changes at start-up, need a real start.
    if env or "--json" in words or "forkserver" not in multiprocessing.get_all_start_methods():
        variables = {"PYTHONIOENCODING": "utf-8", **(env or os.environ)}  # as in a terminal, also on Windows
        done = subprocess.run([*COMMAND, *words], capture_output=True, encoding="utf-8", cwd=cwd, env=variables)
    else:
        done = _forked(words, cwd or Path.cwd(), pictures)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def _forked(words, cwd, pictures):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("out", "err")]
        child = context.Process(target=_main, args=(words, cwd, dict(os.environ), streams, pictures))
        child.start()
        child.join()
        return subprocess.CompletedProcess(words, child.exitcode, *(path.read_text("utf-8") for path in streams))


def _main(words, cwd, variables, streams, pictures):
    from PIL import Image

    from mccbench.cli.main import main
    from mccbench.report import build

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(variables)
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    if not pictures:
        build.save = lambda ax, stem, formats, caption="": [
            Image.new("RGB", (2, 2)).save(stem.with_name(f"{stem.name}.{kind}"), "png") for kind in formats
        ]
    sys.argv = ["mccbench", *words]
    main()
