"""The `.npz` format: round trips, old files, and damaged ones."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from brute import stack_of
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

import hudls_cli as api
from hudls_cli.base.history import History
from hudls_cli.results.export import write

RELEASED = sorted((Path(__file__).parents[1] / "formats").glob("*/*.npz"))
scratch = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def as_bytes(result):
    file = io.BytesIO()
    write(result, "npz", file)
    return file.getvalue()


def arrays_in(content):
    with np.load(io.BytesIO(content)) as archive:
        return dict(archive)


@pytest.fixture
def image():
    return as_bytes(stack_of(*np.random.default_rng(0).random((2, 12, 10))))


@scratch
@given(
    frames=npst.arrays(np.float32, npst.array_shapes(min_dims=2, max_dims=4)),
    noise=st.floats(0, 1e3),
    size=st.floats(1e-6, 1e6) | st.just(np.nan),
    masked=st.booleans(),
    name=st.text(min_size=1) | st.just("caf\udce9.tif"),
)
def test_any_stack_comes_back_the_same(tmp_path, frames, noise, size, masked, name):
    fields = {"noise": noise, "pixel_size": (size,) * (frames.ndim - 1), "periodic": masked}
    history = History((name,)).then("normalize", mask=name)
    api.save(
        stack_of(*frames, **fields, mask=frames[0] > 0 if masked else None, history=history),
        tmp_path / "a.npz",
    )
    content, again = (tmp_path / "a.npz").read_bytes(), api.load(tmp_path / "a.npz")
    assert arrays_in(content)["image"].tobytes() == frames.tobytes()
    assert (again.history, again.noise, again.periodic) == (history, noise, masked)
    assert as_bytes(again) == content


@settings(scratch, max_examples=15)
@given(
    shape=st.sampled_from([(64,), (24, 20), (10, 12, 14)]),
    window=st.sampled_from(["cube", "sphere", "gaussian"]),
    particle=st.sampled_from(["rect", "disk", "gaussian"]),
    seed=st.integers(0, 99),
)
def test_any_result_comes_back_the_same(tmp_path, said, shape, window, particle, seed):
    particles = api.Mixture.of(particle, 2, dim=len(shape))
    stack = api.simulate("poisson", shape, particles, seed=seed, frames=1 + seed % 3)
    measurement = api.variance(stack, window=window)
    prediction = api.predict(particles, measurement=measurement)
    spectrum = api.spectrum(measurement, prediction)
    for result in (
        measurement,
        prediction,
        (measurement, prediction),
        spectrum,
        api.density(stack, particles),
    ):
        api.save(result, tmp_path / "a.npz")
        assert as_bytes(api.load(tmp_path / "a.npz")) == as_bytes(result)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_released_files_open_whole(path, hudls):
    old, new = arrays_in(path.read_bytes()), arrays_in(as_bytes(api.load(path)))
    for key in ("sources", "steps"):
        assert json.loads(str(new["meta"]))[key] == json.loads(str(old["meta"]))[key]
    for key in old.keys() - {"meta", "format"}:
        np.testing.assert_array_equal(new[key], old[key], key)
    assert "holds" in hudls("info", path).text


def test_released_particles_gain_what_they_lack(hudls):
    folder = RELEASED[0].parents[1] / "0.2.0"
    old, stack = api.load(folder / "film_spectrum.npz"), api.load(folder / "film_particles.npz")
    hudls("run", folder / "film_particles.npz", "-o", "new.npz")
    new, found = api.load("new.npz"), stack.particles
    assert (
        new.measured_count == np.count_nonzero(found.counted & found.inside(stack.mask)) < old.particle_count
    )
    # Its frames now have baselines of their own, which differ by a part in a thousand.
    np.testing.assert_allclose(new.ratio, old.ratio, rtol=2e-3)
    assert np.isnan(old.measured_count) and new.particle_count == old.particle_count
    assert api.load(folder / "warned_spectrum.npz").warning_codes == ("unclassified",)


def test_released_files_still_lead_to_their_spectrum(hudls):
    folder = RELEASED[0].parents[1] / "1"
    hudls("variance", folder / "image.npz", "-o", "variance.npz")
    for measurement in ("variance.npz", folder / "variance.npz"):
        hudls("spectrum", measurement, folder / "prediction_alone.npz", "-o", "new.npz")
        np.testing.assert_allclose(
            api.load("new.npz").ratio, api.load(folder / "spectrum.npz").ratio, rtol=1e-5
        )


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_an_archive_saved_again_by_numpy_reads_the_same(hudls, image, save, order):
    arrays = arrays_in(image)
    save("again.npz", image=arrays.pop("image").astype(">f8", order=order), **arrays)
    expected = hudls("variance", "-", "--format", "csv", stdin=image).text
    assert hudls("variance", "again.npz", "--format", "csv").text == expected
    assert hudls("variance", "-", "--format", "csv", stdin=Path("again.npz").read_bytes()).text == expected


@pytest.mark.parametrize("piped", [False, True])
def test_damage_is_refused_or_harmless(hudls, image, piped):
    rng = np.random.default_rng(1)

    def attempt(content, status):
        Path("bad.npz").write_bytes(content)
        return hudls("variance", "-" if piped else "bad.npz", "--format", "csv", stdin=content, status=status)

    expected = attempt(image, 0).text
    for length in [*rng.integers(1, len(image), 40), len(image) - 1]:
        attempt(image[:length], 1)
    for place in rng.integers(0, len(image), 200):
        content = bytearray(image)
        content[place] ^= 1 << rng.integers(8)
        result = attempt(bytes(content), None)
        assert (result.status, result.text) in ((0, expected), (1, ""))


def test_a_failed_step_does_not_pass_on_a_whole_looking_archive(hudls):
    frames = np.ones((3, 600, 600), np.float32) * np.arange(600) / 600
    frames[2, 5, 5] = np.nan
    np.save("film.npy", frames)
    partial = hudls("normalize", "film.npy", status=1).stdout
    assert not zipfile.is_zipfile(io.BytesIO(partial))
    assert "standard input" in hudls("variance", "-", stdin=partial, status=1).stderr


class Bomb:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "upgrade hudls"),
        ({"format": None}, "not written by hudls"),
        ({"meta": np.array([Bomb()])}, "never loads"),
        ({"meta": "[1"}, "`meta` is missing or malformed"),
        ({"noise": -1}, "`noise`"),
        ({"pixel_size": [1, 2, 3]}, "`pixel_size`"),
        ({"mask": np.ones((3, 3), bool)}, "`mask`"),
        ({"image": np.ones(5)}, "`image` must be real"),
    ],
)
def test_foreign_archives(hudls, image, change, words):
    np.savez(
        "odd.npz", **{key: value for key, value in (arrays_in(image) | change).items() if value is not None}
    )
    for command in ("variance", "info"):
        assert words in hudls(command, "odd.npz", status=1).stderr
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("key", ["image", "noise"])
def test_a_header_that_claims_too_much_is_refused_before_allocating(hudls, key):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f4", "fortran_order": False, "shape": (9, 10**6, 10**6)}
    )
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.writestr(f"{key}.npy", header.getvalue())
    assert "that are not there" in hudls("variance", "huge.npz", status=1).stderr
