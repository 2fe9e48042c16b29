import io
import os
import signal
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from hudls_cli.base.report import Recorder, reporting
from hudls_cli.cli.main import invoke

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session", autouse=True)
def _private_wisdom():
    """The tests share one cache, and leave the user's alone."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HUDLS_CACHE"] = folder
        yield


@pytest.fixture(scope="session", autouse=True)
def _interruptible():
    """A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of real images, which are not ours to ship."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real images in ../shared/data are absent")
    return folder


@pytest.fixture
def said():
    """The notes and warnings of library calls made during the test."""
    with reporting(Recorder()) as recorder:
        yield recorder


def arrays_in(path):
    """An `.npz`, read and closed. One left open fails whichever test is running when it is collected."""
    with np.load(path) as archive:
        return dict(archive)


def measure_tables(paths, options, frames, boundary):
    """The stack that `run` would measure."""
    from hudls_cli.base.history import History
    from hudls_cli.steps.tables import names_of, read_tables, stack_of

    return stack_of(read_tables(paths, options, frames), options, boundary, History(names_of(paths)))


@dataclass
class Result:
    status: int
    stdout: bytes
    stderr: str

    @property
    def text(self):
        return self.stdout.decode()


@pytest.fixture
def hudls(tmp_path, monkeypatch):
    """Runs a command line in this process, in a scratch folder, and checks its exit status if one is given.

    A failure must be one line on standard error, after any notes and warnings.
    """
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=b"", status=0):
        out, err = io.BytesIO(), io.BytesIO()
        with monkeypatch.context() as patch:
            for name, buffer in (
                ("stdin", io.BufferedReader(io.BytesIO(stdin))),
                ("stdout", out),
                ("stderr", err),
            ):
                patch.setattr(
                    sys, name, io.TextIOWrapper(buffer, "utf-8", "backslashreplace", write_through=True)
                )
            code = invoke([str(argument) for argument in arguments])
            result = Result(code, out.getvalue(), err.getvalue().decode())
        assert status in (None, result.status), result.stderr
        if result.status:
            assert all(line.startswith("hudls: ") for line in result.stderr.splitlines()), result.stderr
            assert result.stderr.splitlines()[-1].startswith("hudls: error: "), result.stderr
        return result

    return run
