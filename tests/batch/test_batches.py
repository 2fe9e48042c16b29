"""`run --each`, on this machine and on a real Dask cluster on the loopback address."""

import csv
import io
import json
import pickle
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import psutil
import pytest
import tifffile
from conftest import ROOT
from matplotlib.figure import Figure

import hudls_cli as api
from hudls_cli.batch import running
from hudls_cli.batch.tasks import Task

OPTIONS = ["--threshold", "100", "--shape", "pixel"]
EACH = ["--each", "--out-dir", "out", *OPTIONS]
HUDLS = [sys.executable, "-m", "hudls_cli"]


def make(name, seed=0, frames=1, side=48):
    Path(name).parent.mkdir(exist_ok=True)
    pixels = np.random.default_rng(seed).random((frames, side, side), np.float32) < 0.2
    tifffile.imwrite(name, 200 * pixels.astype(np.uint8), photometric="minisblack")


def summary(folder="out"):
    return list(csv.DictReader(io.StringIO(Path(folder, "summary.csv").read_text("utf-8"))))


def stamps():
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path("out").glob("*.npz")}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def make_slow_files():
    for index in range(10):
        make(f"in/s{index}.tif", index, frames=20, side=256)


def test_a_bad_file_is_reported_and_the_others_finish(hudls):
    make("in/s10.tif", 1)
    make("in/s2.tif", 2)
    Path("in/s3.tif").write_bytes(Path("in/s2.tif").read_bytes()[:300])
    result = hudls("run", "in", "absent.tif", *EACH, "--jobs", 2, status=1)
    assert "2 of 4 files failed" in result.stderr
    assert "failed: in/s3.tif" in result.stderr
    rows = summary()
    assert [(row["file"], row["status"]) for row in rows] == [
        *[("in/s2.tif", "ok"), ("in/s3.tif", "failed"), ("in/s10.tif", "ok"), ("absent.tif", "failed")]
    ]
    assert result.text == Path("out/summary.csv").read_text("utf-8")
    assert {path.name for path in Path("out").iterdir()} == {
        "s2.npz",
        "s10.npz",
        "summary.csv",
        "summary.png",
    }
    alone = json.loads(hudls("run", "in/s2.tif", *OPTIONS, "--format", "json").text)
    assert api.load("out/s2.npz").ratio.tolist() == alone["ratio"]
    assert (float(rows[0]["r_infinity"]), rows[0]["verdict"]) == (alone["r_infinity"], alone["verdict"])


def test_equal_stems_never_share_a_result(hudls):
    names = ["a/x.tif", "b/x.tif", "a/x.tiff", "a/X.tif"]
    for seed, name in enumerate(names):
        make(name, seed)
    hudls("run", names[0], *EACH)
    first = stamps()
    hudls("run", names[1], *EACH)
    hudls("run", *names, *EACH)
    assert len({name.casefold() for name in stamps()}) == 4
    assert stamps()["x.npz"] == first["x.npz"]
    assert all(api.load(Path("out", row["result"])).history.sources == (row["file"],) for row in summary())


def test_a_rerun_does_only_what_changed(hudls):
    for name in "abc":
        make(f"in/{name}.tif", ord(name))
    np.save("in/mask.npy", np.ones((48, 48)))

    def redone(*options):
        before = stamps()
        hudls("run", "in", *EACH, "--mask", "in/mask.npy", *options)
        return sorted(name[0] for name, stamp in stamps().items() if before.get(name) != stamp)

    assert redone() == ["a", "b", "c"]
    table = summary()
    Path("in/a.tif").touch()
    assert (redone("--threads", 1), summary()) == ([], table)
    make("in/b.tif", 7)
    Path("out/c.npz").unlink()
    assert redone() == ["b", "c"]
    np.save("in/mask.npy", np.indices((48, 48))[0] > 3)
    assert redone() == ["a", "b", "c"]
    assert redone("--no-finite-size") == ["a", "b", "c"]


@pytest.mark.parametrize("kind", ["plain", "pickled", "damaged", "empty"])
def test_a_file_that_no_batch_wrote_survives(hudls, kind):
    make("a.tif")
    Path("out").mkdir()
    np.savez("out/a.npz", notes=np.array([{"day": 3}] if kind == "pickled" else [3]))
    theirs = Path("out/a.npz").read_bytes()[: {"damaged": 90, "empty": 0}.get(kind)]
    Path("out/a.npz").write_bytes(theirs)
    for _ in range(2):
        hudls("run", "a.tif", *EACH)
    assert Path("out/a.npz").read_bytes() == theirs
    assert len(stamps()) == 2 and isinstance(api.load(Path("out", summary()[0]["result"])), api.Spectrum)


@pytest.mark.parametrize("name", ["summary.csv", "summary.png"])
def test_a_summary_that_no_batch_wrote_survives(hudls, name):
    make("a.tif")
    hudls("run", "a.tif", *EACH)
    Path("out", name).write_text("file,my notes\n")
    assert f"{name} was not written by a batch" in hudls("run", "a.tif", *EACH, status=1).stderr
    assert Path("out", name).read_text() == "file,my notes\n"


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_earlier_releases_folder_resumes(hudls, release):
    shutil.copytree(ROOT / "tests/formats/batch-0.2.0", ".", dirs_exist_ok=True)
    old = list(summary()[0])
    if release == "0.1.0":
        old = old[: old.index("message") + 1]
        Path("out/summary.csv").write_text(",".join(old) + "\n")
        Figure(figsize=(1, 1)).savefig("out/summary.png")
    hudls("run", "a.csv", "--each", "--out-dir", "out")
    (row,) = summary()
    assert list(row)[: len(old)] == old and list(stamps()) == ["a.npz"]
    found = api.load("out/a.npz")
    assert float(row["measured_count"]) == found.measured_count > 50
    assert (float(row["number_density"]), row["warning_codes"]) == (found.number_density, "")


def test_inputs_on_another_drive(hudls, monkeypatch):
    def relpath(path, start):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    make("a.tif")
    monkeypatch.setattr("os.path.relpath", relpath)
    hudls("run", "a.tif", *EACH)
    assert "up to date" in hudls("run", "a.tif", *EACH).stderr


def test_results_may_lie_beside_their_inputs(hudls):
    make("out/a.tif")
    hudls("run", "out", *EACH)
    hudls("run", "out", *EACH)
    assert [row["file"] for row in summary()] == ["out/a.tif"]
    hudls("normalize", "out/a.tif", "--threshold", 100, "-o", "out/b.npz")
    hudls("run", "out/b.npz", "--each", "--out-dir", "out", "--shape", "pixel")
    assert isinstance(api.load("out/b.npz"), api.Stack)


def test_names_stay_text(hudls):
    names = ["=cmd(1).tif", r"_$\bad{$.tif"]
    for name in names:
        make(name)
    hudls("run", *names, *EACH, "-o", "overlay.svg")
    assert {row["file"] for row in summary()} == {f"'{names[0]}", names[1]}
    assert set(names) <= {element.text for element in ElementTree.parse("overlay.svg").iter()}


@pytest.mark.parametrize(
    ("options", "shares"),
    [([], (6, 1)), (["--jobs", 2], (2, 4)), (["--jobs", 99], (6, 1)), (["--threads", 3], (2, 3))],
)
def test_workers_share_the_cores(hudls, monkeypatch, options, shares):
    def perform(tasks, jobs):
        assert (jobs, tasks[0].options.variance.threads) == shares
        yield from ((index, running.Outcome(error="not run")) for index in range(len(tasks)))

    for index in range(6):
        make(f"in/{index}.tif")
    monkeypatch.setattr(running, "core_count", lambda: 8)
    monkeypatch.setattr(running, "perform_locally", perform)
    assert "6 of 6" in hudls("run", "in", *EACH, *options, status=1).stderr


def test_a_worker_whose_parent_has_gone_leaves_silently():
    task = Task("missing.tif", "missing.tif", options=None, version="0")
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-m", "hudls_cli.batch.worker"], **pipes) as worker:
        worker.stdout.close()
        pickle.dump(task, worker.stdin)
        worker.stdin.flush()
        assert worker.stderr.read() == b""


@pytest.mark.skipif(sys.platform != "linux", reason="sends signals")
@pytest.mark.parametrize("how", ["interrupt", "kill", "kill a worker"])
def test_a_rerun_finishes_a_stopped_batch(hudls, how):
    make_slow_files()
    with subprocess.Popen(
        [*HUDLS, "run", "-q", "in", *EACH], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as batch:
        wait_for(stamps)
        workers = psutil.Process(batch.pid).children()
        if how == "kill a worker":
            workers[0].kill()
        else:
            batch.send_signal(signal.SIGINT if how == "interrupt" else signal.SIGKILL)
        # The workers hold this pipe too, so its end shows that none is left.
        said = batch.stderr.read().decode()
    assert batch.returncode == (-9 if how == "kill" else 1)
    assert all(line.startswith("hudls: ") for line in said.splitlines()), said
    done = stamps()
    assert len(done) == 9 if how == "kill a worker" else 0 < len(done) < 10
    assert all(isinstance(api.load(Path("out", name)), api.Spectrum) for name in done)
    hudls("run", "in", *EACH)
    assert done.items() <= stamps().items()
    assert [row["status"] for row in summary()] == ["ok"] * 10


def announced(process, words):
    return next(line for line in process.stderr if words in line).split()[-1]


@pytest.fixture
def dask(tmp_path):
    """Starts Dask's programs on the loopback address, in a folder of their own."""
    pytest.importorskip("distributed", reason="needs the cluster extra")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with ExitStack() as cleanup:

        def start(*arguments):
            private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", "dask", *arguments, *private]
            process = cleanup.enter_context(
                subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.PIPE, text=True)
            )
            cleanup.callback(process.kill)
            return process

        yield start


def test_without_dask_the_message_names_the_extra(hudls, dask, monkeypatch):
    make("a.tif")
    address = announced(dask("scheduler", "--port", "0"), "Scheduler at")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "cluster extra" in hudls("run", "a.tif", *EACH, "--scheduler", address, status=1).stderr


def test_a_scheduler_that_does_not_answer(hudls, dask):
    make("a.tif")
    scheduler = dask("scheduler", "--port", "0")
    address = announced(scheduler, "Scheduler at")
    psutil.Process(scheduler.pid).suspend()
    script = "from hudls_cli.batch import cluster; cluster._CONNECT_SECONDS = 0.5;"
    script += "from hudls_cli.cli.main import main; main()"
    command = [sys.executable, "-c", script, "run", "a.tif", *EACH, "--scheduler", address]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "no Dask scheduler answers" in done.stderr


def test_a_cluster_gives_the_local_result_though_a_worker_dies(hudls, dask):
    make_slow_files()
    hudls("run", "in", "--each", "--out-dir", "local", *OPTIONS)
    with ExitStack() as cleanup:
        address = announced(dask("scheduler", "--port", "0"), "Scheduler at")
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        assert [announced(worker, "Registered to") for worker in workers] == [address] * 2
        command = [*HUDLS, "run", "-q", "in", *EACH, "--scheduler", address]
        batch = cleanup.enter_context(
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        )
        cleanup.callback(batch.kill)
        done = wait_for(stamps)
        workers[0].kill()
        assert (batch.communicate(timeout=120)[1], batch.returncode) == (b"", 0)
        hudls("compare", "in/s[0-3].tif", *OPTIONS, "--scheduler", address, "-o", "study.npz")
    assert api.load("study.npz").sample_ratio[3].tolist() == pytest.approx(api.load("local/s3.npz").ratio)
    assert len(done) < 10
    assert summary() == summary("local")
    for path in Path("local").glob("*.npz"):
        assert path.read_bytes() == Path("out", path.name).read_bytes()
