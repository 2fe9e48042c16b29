"""A local worker process: tasks come on standard input, and outcomes go to standard output.

No thread waits on standard input while another works. On Windows that would block the loading of scipy.
"""

import contextlib
import os
import pickle
import sys
import threading
import time

from hudls_cli.base.limits import guard_imports


def _leave_with(parent: int) -> None:
    if sys.platform == "win32":
        import psutil

        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(0.05)
    os._exit(0)


def serve(parent: int) -> None:
    """Work until the parent closes the pipe or dies, and then stop at once."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    guard_imports()
    threading.Thread(target=_leave_with, args=[parent], daemon=True).start()
    # The parent reports a worker that has gone.
    with contextlib.suppress(BrokenPipeError, EOFError, pickle.UnpicklingError, MemoryError):
        from hudls_cli.batch.tasks import perform

        while True:
            pickle.dump(perform(pickle.load(sys.stdin.buffer)), replies)
            replies.flush()
    os._exit(0)


if __name__ == "__main__":
    serve(int(sys.argv[1]) if sys.argv[1:] else os.getppid())
