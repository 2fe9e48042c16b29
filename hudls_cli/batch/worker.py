"""A local worker process: tasks come on standard input, and outcomes go to standard output."""

import contextlib
import os
import pickle
import queue
import sys
import threading

from hudls_cli.batch.tasks import Task, perform


def serve() -> None:
    """Work until the parent closes the pipe or dies, and then stop at once."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(BrokenPipeError):
        while True:
            pickle.dump(perform(tasks.get()), replies)
            replies.flush()
    os._exit(0)


if __name__ == "__main__":
    serve()
