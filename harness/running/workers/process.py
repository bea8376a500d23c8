"""The start of a worker process, in which a solver that hangs or crashes costs only its own row."""

import os
import pickle
import signal
import sys

from mccbench.running.workers.lifetime import die_with_parent
from mccbench.running.workers.protocol import GREETING, Fault, Notice
from mccbench.scenarios.errors import InputError


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A solver that prints or reads must not disturb the messages.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def send(message: object) -> None:
        try:
            replies.write(pickle.dumps(message))
            replies.flush()
        except OSError:
            os._exit(1)

    replies.write(GREETING)
    try:
        die_with_parent()
    except OSError as error:
        send(Notice(f"If this run is killed, a worker process whose solver hangs may be left running: {error}"))
    try:
        from mccbench.running.workers.serving import Server

        server = Server(send)
        while requests.peek(1):
            server.serve(*pickle.load(requests))
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        send(Fault(kind + " ".join(str(error).split())[-500:]))
