"""Full disks, closed pipes, kills and memory caps, in real processes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.safe import check_writable, write_files

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and devices")

HUDLS = [sys.executable, "-m", "hudls_cli"]
SIMULATE = [*HUDLS, "simulate", "poisson", "--size", "300x300", "--shape", "pixel"]


def limited(kind, size):
    import resource

    return lambda: resource.setrlimit(getattr(resource, kind), (size, size))


def one_line(done, words):
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1, done.stderr
    assert words in done.stderr


@pytest.mark.parametrize("suffix", ["npz", "tif"])
def test_a_full_disk_keeps_every_old_output(tmp_path, suffix):
    for name in (f"out.{suffix}", "small.png"):
        (tmp_path / name).write_text("old")
    command = [*SIMULATE, "-o", "small.png", "-o", f"out.{suffix}"]
    limit = limited("RLIMIT_FSIZE", 150_000)
    done = subprocess.run(command, cwd=tmp_path, preexec_fn=limit, capture_output=True, text=True)
    one_line(done, f"cannot write out.{suffix}")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]


@pytest.mark.parametrize("command", [SIMULATE, [*HUDLS, "--help"]])
def test_a_full_standard_output(command):
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    one_line(done, "cannot write standard output: No space left")


def test_a_full_folder_of_temporary_files_is_named(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(np.random.default_rng(0).random((200, 300))))
    command, limit = [*HUDLS, "normalize", "a.npy", "-o", "a.npz"], limited("RLIMIT_FSIZE", 150_000)
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}, "preexec_fn": limit}
    one_line(subprocess.run(command, capture_output=True, text=True, **options), f"file in {tmp_path}")


@pytest.mark.parametrize("then", ["raise", "raise RuntimeError"])
def test_ctrl_c_while_the_libraries_load(then):
    script = f"""
import signal, sys
class Impatient:
    def find_spec(self, name, *_):
        try:
            name == "click" and signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            {then}
sys.meta_path.insert(0, Impatient())
from hudls_cli.__main__ import main
main()
"""
    one_line(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True), "interrupted")


def test_a_closed_pipe_ends_in_silence():
    with subprocess.Popen(
        [*SIMULATE, "--frames", "50"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 1)


def test_an_unwritable_folder(hudls, tmp_path, monkeypatch):
    # Not even root can make a file in /proc.
    assert "cannot write /proc/out.npz" in hudls(*SIMULATE[3:], "-o", "/proc/out.npz", status=1).stderr
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(HudlsError, match="permission denied"):
        check_writable(tmp_path / "out.npz")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_write_leaves_the_old_file(tmp_path, stop):
    script = """
import sys, time
from hudls_cli.cli.main import main
from hudls_cli.results import export
def slow(result, format, file):
    file.write(bytes(99_999))
    print("writing", flush=True)
    time.sleep(60)
export.write = slow
main()
"""
    (tmp_path / "out.npz").write_text("old")
    command = [sys.executable, "-c", script, *SIMULATE[3:], "-o", "out.npz"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(stop)
        assert process.stderr.read() == (b"" if stop == signal.SIGKILL else b"hudls: error: interrupted\n")
    assert (tmp_path / "out.npz").read_text() == "old"
    assert stop == signal.SIGKILL or len(list(tmp_path.iterdir())) == 1


def test_links_modes_and_devices_survive(tmp_path):
    target, link = tmp_path / "real.csv", tmp_path / "link.csv"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_files([(path, lambda file: file.write(b"new")) for path in (link, os.devnull)])
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o640)
    assert not Path(os.devnull).is_file()
    with pytest.raises(HudlsError, match="also an input"):
        check_writable(link, [target])


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_frame_beyond_the_memory_cap_is_refused_and_binning_cures_it(tmp_path, boundary):
    image = np.lib.format.open_memmap(tmp_path / "big.npy", "w+", np.uint8, (16_000, 16_000))
    image[::500] = np.random.default_rng(0).random((32, 16_000)) < 0.5
    image.flush()
    command = [
        *HUDLS,
        "run",
        "-q",
        tmp_path / "big.npy",
        "--shape",
        "pixel",
        "--boundary",
        boundary,
        "--threads",
        "2",
    ]
    options = {"preexec_fn": limited("RLIMIT_AS", 1200 * 2**20), "capture_output": True, "text": True}
    one_line(subprocess.run(command, **options), "GB of memory")
    assert subprocess.run([*command, "--bin", "20"], **options).returncode == 0
