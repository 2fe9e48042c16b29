"""`simulate`: its patterns against theory, and its files."""

import io
import math
import tracemalloc

import numpy as np
import pytest
import tifffile
from conftest import arrays_in

from hudls_cli.geometry.particles import Mixture
from hudls_cli.geometry.windows import Window
from hudls_cli.results import pictures
from hudls_cli.simulation.arrangement import Arrangement
from hudls_cli.simulation.simulate import simulate
from hudls_cli.theory.baseline import Baseline

CAMERA = ("--alpha", 3000, "--offset", 400, "--noise", 30)


def image_of(result):
    return np.load(io.BytesIO(result.stdout))["image"]


def table_of(result):
    return np.genfromtxt(io.BytesIO(result.stdout), delimiter=",", names=True)


def window_means(frames, L):
    for axis in range(1, frames.ndim):
        frames = sum(np.roll(frames, shift, axis) for shift in range(L)) / L
    return frames


@pytest.mark.parametrize(
    ("pattern", "shape", "mixture"),
    [
        *(
            ("poisson", (96, 80), Mixture.of(name, 3, **options))
            for name in ("rect", "disk", "diamond", "sine2", "gaussian")
            for options in ({}, {"continuum": True}, {"blur": 0.6})
        ),
        ("poisson", (64, 48), Mixture.of("lorentzian", 2)),
        ("poisson", (64, 48), Mixture.of("lorentzian", 2, continuum=True)),
        ("poisson", (96, 80), Mixture.of("pixel", blur=0.7)),
        ("poisson", (96, 80), Mixture.of("rect", [2, 5], weights=[0.75, 0.25], intensity=0.5)),
        ("poisson", (96, 80), Mixture.of("disk", np.linspace(1, 5, 1000))),
        ("poisson", (8000,), Mixture.of("rect", 3.5, dim=1)),
        ("poisson", (20, 22, 24), Mixture.of("disk", 3, dim=3)),
        ("poisson", (20, 22, 24), Mixture.of("disk", 3, dim=3, continuum=True)),
        ("multinomial", (96, 80), Mixture.of("pixel")),
    ],
    ids=lambda x: f"{x.shape}-{x.continuum}-{x.blur}" if isinstance(x, Mixture) else None,
)
def test_random_patterns_have_the_predicted_variance(pattern, shape, mixture):
    frames = simulate(pattern, shape, mixture, phi=0.4, frames=60).image.astype(float)
    lengths, axes = np.array([1, 2, 5]), tuple(range(1, frames.ndim))
    phi = frames.mean()
    measured = np.array([window_means(frames, L).var(axes) for L in lengths]) / phi
    baseline = Baseline(mixture, pattern)
    predicted = baseline.relative_variance(Window("cube", (1.0,) * len(shape)), lengths, phi)
    # A fixed number of particles leaves out the k = 0 mode.
    predicted = predicted - (mixture.weights @ mixture.volumes - phi * (pattern != "poisson")) / math.prod(
        shape
    )
    error = measured.std(1, ddof=1) / math.sqrt(len(frames))
    assert phi == pytest.approx(0.4, rel=0.005)
    assert (error < 0.03 * predicted).all()
    assert (np.abs(measured.mean(1) - predicted) < 4 * error + 2e-4 * predicted).all()


def offsets_from_sites(pattern, **options):
    mixture = Mixture.of("disk", 2.5)
    moved = Arrangement(pattern, (2000, 2000), mixture, spacing=10, **options).centres().positions
    sites = Arrangement("vacancy", (2000, 2000), mixture, spacing=10, vacancies=0).centres().positions
    return (moved - sites + 1000) % 2000 - 1000


@pytest.mark.parametrize(
    ("pattern", "options", "rms", "kurtosis"),
    [
        ("einstein", {"rms": 3}, 3, 3),
        ("einstein", {}, 10, 3),
        ("shuffled", {"rms": 7}, 7, 1.8),
        ("shuffled", {}, 10 / math.sqrt(12), 1.8),
    ],
)
def test_displacements_have_their_distribution(pattern, options, rms, kurtosis):
    offsets = offsets_from_sites(pattern, **options)
    np.testing.assert_allclose(offsets.std(0), rms, rtol=0.015)
    assert np.mean((offsets / offsets.std()) ** 4) == pytest.approx(kurtosis, abs=0.07)


def test_a_triangular_lattice_fits_its_box_without_a_seam(said):
    size = np.array([100, 131])
    arrangement = Arrangement("einstein", (100, 131), Mixture.of("disk", 2.5), None, "triangular", 10, rms=0)
    sites = arrangement.centres().positions
    distances = np.sort(np.linalg.norm((sites[:, None] - sites + size / 2) % size - size / 2, axis=-1))
    np.testing.assert_allclose(distances, np.broadcast_to(distances[0], distances.shape), atol=1e-9)
    np.testing.assert_allclose(distances[0, 1:7], 10, rtol=0.04)
    assert "the spacing 10 became 10.077 along x and 9.6225 along y" in said.notes[0]


@pytest.mark.parametrize("size", ["9000", "400x300", "60x60x60"])
@pytest.mark.parametrize("pattern", [("einstein",), ("shuffled",), ("vacancy", "--vacancies", 0.3)])
def test_phi_sets_a_lattices_spacing(hudls, size, pattern):
    image = image_of(hudls("simulate", *pattern, "--size", size, "--width", 2, "--phi", 0.25))
    assert image.shape == (1, *map(int, size.split("x")[::-1]))
    assert image.mean() == pytest.approx(0.25, rel=0.06)


def test_what_whole_particles_cannot_give_is_reported(hudls):
    line = ("simulate", "poisson", "--size", "100x100", "--shape", "square", "--phi", 0.3)
    assert "φ is 0.32," in hudls(*line, "--width", 40).stderr
    assert "keep its weights" in hudls(*line, "--width", "1,40", "--weights", "0.97,0.03").stderr
    assert hudls(*line, "--width", "1,5", "--weights", "0.5,0.5").stderr == ""


def test_a_lattice_that_fits_needs_no_note(hudls):
    assert hudls("simulate", "einstein", "--size", "60x40", "--spacing", 10).stderr == ""


@pytest.mark.parametrize("pattern", [("poisson",), ("multinomial",), ("einstein", "--spacing", 20)])
def test_a_seed_gives_the_same_centres_for_every_shape(hudls, pattern):
    def centres(*particle):
        table = table_of(hudls("simulate", *pattern, "--size", "200x200", *particle, "--format", "csv"))
        return table[["x", "y"]].tolist()

    squares = centres("--shape", "square", "--width", 15)
    assert centres("--shape", "disk", "--width", 17) == squares
    assert centres("--shape", "sine2", "--width", 15) == squares
    assert centres("--shape", "square", "--width", 15, "--seed", 1) != squares


def test_central_pixels_are_at_the_centres_of_the_particles(hudls):
    line = ("simulate", "rsa", "--size", "90x70", "--shape", "square", "--width", 5, "--phi", 0.4)
    squares, central = image_of(hudls(*line)), image_of(hudls(*line, "--central-pixel"))
    np.testing.assert_allclose(np.roll(window_means(central, 5), (-2, -2), (1, 2)), squares, atol=1e-6)


def test_frames_differ_and_repeat():
    stack = simulate("rsa", (64, 64), Mixture.of("disk", 5), frames=3)
    first = stack.image
    np.testing.assert_array_equal(first, stack.image)
    np.testing.assert_array_equal(first[0], simulate("rsa", (64, 64), Mixture.of("disk", 5)).image[0])
    assert stack.periodic
    assert abs(np.corrcoef(first.reshape(3, -1))[np.triu_indices(3, 1)]).max() < 0.2


def test_memory_does_not_grow_with_the_frames():
    def peak(frames):
        tracemalloc.start()
        try:
            for _ in simulate("poisson", (256, 256), Mixture.of("disk", 3), frames=frames).bands():
                pass
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(30) < 1.1 * peak(3)


@pytest.mark.parametrize("size", ["500", "50x40", "20x16x12"])
def test_a_cameras_tiff_holds_the_counts_of_the_npz(hudls, size):
    line = ("simulate", "poisson", "--size", size, "--width", 4.5, "--frames", 3)
    hudls(*line, *CAMERA, "-o", "a.tif", "-o", "a.npz")
    counts, saved = tifffile.imread("a.tif"), arrays_in("a.npz")
    assert counts.dtype == np.uint16
    np.testing.assert_allclose(counts.squeeze(), saved["image"] * 3000 + 400, atol=0.51)
    assert saved["noise"] == pytest.approx(0.01)
    assert (saved["image"] - image_of(hudls(*line))).std() == pytest.approx(0.01, rel=0.07)
    piped = hudls(*line, *CAMERA, "--compress", "--format", "tif").stdout
    np.testing.assert_array_equal(tifffile.imread(io.BytesIO(piped)), counts)


@pytest.mark.parametrize("big", [False, True])
@pytest.mark.parametrize(("size", "options"), [("50x40", ()), ("20x16x12", ("--volume",))])
def test_normalize_undoes_the_camera(hudls, monkeypatch, size, options, big):
    if big:
        monkeypatch.setattr(pictures, "_CLASSIC_BYTES", 0)
    camera = ("--alpha", -3000, "--offset", 20000, "--noise", 30)
    line = ("simulate", "rsa", "--size", size, "--width", 4.5, "--frames", 3, *camera)
    hudls(*line, "-o", "a.tif", "-o", "a.npz")
    with tifffile.TiffFile("a.tif") as tiff:
        assert tiff.is_bigtiff == big
    recovered = image_of(hudls("normalize", "a.tif", *camera, *options))
    np.testing.assert_allclose(recovered, arrays_in("a.npz")["image"], atol=2e-4)


@pytest.mark.parametrize(
    ("camera", "message"),
    [
        (("--alpha", 3000, "--noise", 30), "below 0 counts and were clipped; raise --offset"),
        (("--alpha", 70000), "passed 65535 counts"),
        (("--offset", 100), "whole counts are coarse"),
    ],
)
def test_a_camera_that_spoils_the_image_is_warned_of(hudls, camera, message):
    assert message in hudls("simulate", "poisson", "--size", "32x32", *camera, "-o", "a.tif").stderr


def test_without_a_camera_every_format_shows_the_normalised_image(hudls):
    line = ("simulate", "poisson", "--size", "40x30", "--width", 4.5)
    hudls(*line, "-o", "a.tif", "-o", "a.png")
    np.testing.assert_array_equal(tifffile.imread("a.tif"), image_of(hudls(*line))[0])
    assert "40x30" in hudls(*line, "--format", "table").text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("poisson --rms 3", "--rms does not apply to poisson"),
        ("rsa --lattice square", "--lattice does not apply"),
        ("einstein --vacancies 0.1", "goes with jammed or vacancy"),
        ("vacancy", "needs --vacancies"),
        ("vacancy --vacancies 1", "below 1"),
        ("einstein --spacing 8 --phi 0.1", "only one"),
        ("einstein --spacing 0", "positive"),
        ("einstein --spacing 5000", "more than the image's side"),
        ("einstein --rms -1", "--rms"),
        ("einstein --lattice triangular --size 9x9x9", "2D"),
        ("poisson --phi 0", "positive"),
        ("poisson --phi nan", "a number, or max"),
        ("poisson --phi 1e-9", "less than one particle"),
        ("poisson --phi max", "saturation of rsa"),
        ("rsa --phi max --width 3,5 --weights 1,1", "one size"),
        ("multinomial --phi 1.5", "every pixel"),
        ("multinomial --width 2.5", "grid"),
        ("poisson --shape disk", "needs --width"),
        ("poisson --alpha 0", "cannot be 0"),
        ("poisson --noise -1", "--noise"),
        ("poisson --size 9999999x9999999", "lower --size"),
        ("poisson --compress", "camera's TIFF"),
        ("poisson --frames 0", "--frames"),
    ],
)
def test_wrong_options_are_usage_errors(hudls, line, message):
    result = hudls("simulate", *line.split(), status=2)
    assert message in result.stderr
    assert result.stdout == b""


@pytest.mark.parametrize(
    "line",
    [
        "poisson --phi 1e300",
        "einstein --spacing 1e-300",
        "einstein --phi 1e308",
        "poisson --width 8 --blur 1e6",
    ],
)
def test_what_memory_cannot_hold_is_refused(hudls, tmp_path, line):
    assert "GB of memory" in hudls("simulate", *line.split(), "-o", "a.npz", status=1).stderr
    assert not list(tmp_path.iterdir())
