"""Memory limits, and what can be imitated of Windows."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import hudls_cli as api
from hudls_cli.base import limits
from hudls_cli.cli.main import COMMANDS

HUDLS = [sys.executable, "-m", "hudls_cli"]
DISKS = api.Mixture.of("disk", 12, continuum=True)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/slurm/job/step",
            {
                "slurm/job/memory.max": "1000",
                "slurm/job/memory.current": "700",
                "slurm/job/memory.stat": "anon 450\ninactive_file 200\nactive_file 50",
                "slurm/job/step/memory.max": "max",
            },
        ),
        (
            "7:memory:/slurm/job/step\n3:cpu,cpuacct:/other\n0::/",
            {
                "memory/slurm/job/memory.limit_in_bytes": "1000",
                "memory/slurm/job/memory.usage_in_bytes": "700",
                "memory/slurm/job/memory.stat": "inactive_file 1\ntotal_inactive_file 250",
                "memory/memory.limit_in_bytes": "9223372036854771712",
            },
        ),
    ],
    ids=["v2", "v1"],
)
def test_a_cgroups_room_is_its_limit_less_the_whole_groups_use(tmp_path, groups, files):
    for name, text in {"../../../proc/self/cgroup": groups, **files}.items():
        path = (tmp_path / "sys/fs/cgroup" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    assert min(limits.cgroup_room(tmp_path)) == 550


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")
@pytest.mark.parametrize("options", ["", "--auto --shape measured"])
@pytest.mark.parametrize(("megabytes", "enough"), [(200, False), (350, False), (1500, True)])
def test_under_a_ulimit_a_run_is_right_or_says_that_memory_is_short(hudls, megabytes, enough, options):
    """The first limit has no room for numpy, and the second none for the libraries that come after it."""
    tifffile.imwrite("a.tif", api.simulate("rsa", (256, 256), DISKS, phi=0.3).image[0])
    command = ["run", "-q", "a.tif", *options.split(), "-o", "a.png", "--format", "csv"]
    limited = ["sh", "-c", f'ulimit -v {megabytes * 1024}; exec "$@"', "-", *HUDLS, *command]
    done = subprocess.run(limited, capture_output=True, text=True, timeout=300)
    assert (done.returncode, Path("a.png").exists()) == (int(not enough), enough), done.stderr
    if enough:
        assert done.stdout == hudls(*command[:-4]).text
    else:
        assert done.stderr.count("\n") == 1 and "memory" in done.stderr


@pytest.mark.parametrize(
    ("limit", "command", "words"),
    [
        ("formats.tables.formats.limits.MAX_TABLE_BYTES", "run a.csv", "over 20 bytes"),
        ("formats.tables.formats.limits.MAX_LINE_BYTES", "run a.xyz", "line of over 20 bytes"),
        ("segment.find.MAX_SEGMENTED_PIXELS", "segment a.npy", "20 pixels at most"),
    ],
)
def test_limits(hudls, monkeypatch, limit, command, words):
    Path("a.csv").write_text("x,y\n" + "1,2\n" * 9)
    Path("a.xyz").write_text("1\n" + "x" * 30 + "\nAr 1 2 3\n")
    np.save("a.npy", np.eye(16))
    monkeypatch.setattr(f"hudls_cli.{limit}", 20)
    assert words in hudls(*command.split(), status=1).stderr


def test_help_and_tables_on_a_cp1252_console(tmp_path):
    api.save(api.simulate("poisson", (128, 128), DISKS), tmp_path / "a.npz")
    script = f"""
import sys
from hudls_cli.cli import main
sys.exit = print
for words in [*([name, "--help"] for name in {list(COMMANDS)}), ["run", "a.npz", "--format", "table"]]:
    sys.argv[1:] = words
    main.main()
"""
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True)
    text = done.stdout.decode("cp1252")
    assert (done.stderr, text.count("Usage:")) == (b"", len(COMMANDS))
    assert "phi = 0." in text and "R(inf)" in text and "sigma" in text and "\\u" not in text


@pytest.mark.parametrize("suffix", ["npz", "png"])
@pytest.mark.parametrize("encoding", ["ascii", "utf-16", "utf-8-sig", "utf-8"])
def test_what_powershell_has_turned_into_text(hudls, suffix, encoding):
    api.save(api.simulate("poisson", (32, 32), DISKS), f"a.{suffix}")
    mangled = Path(f"a.{suffix}").read_bytes().decode("cp437").encode(encoding, "replace")
    Path(f"b.{suffix}").write_bytes(mangled)
    for command in ("variance" if suffix == "npz" else "normalize", "run"):
        for source in ("-", f"b.{suffix}"):
            assert "PowerShell" in hudls(command, source, stdin=mangled, status=1).stderr
