import json

import numpy as np
import pytest
from brute import stack_of
from conftest import arrays_in

import hudls_cli as api


@pytest.mark.parametrize("shape", [(101,), (40, 51), (12, 15, 16)])
def test_shells_equal_a_plain_fft(shape):
    image = np.random.default_rng(0).random(shape).astype(np.float32)
    found = api.density(stack_of(image, noise=0.1), boundary="periodic")
    power = np.abs(np.fft.fftn(image.astype(float))) ** 2 / image.size
    q = 2 * np.pi * np.linalg.norm(np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"), axis=0)
    cycles = np.rint(q * max(shape) / (2 * np.pi))
    for shell in range(5):
        chosen = cycles == shell + 1
        assert found.q[shell] == pytest.approx(q[chosen].mean())
        assert found.density[shell] == pytest.approx(power[chosen].mean() - 0.01, rel=1e-5)
        assert found.mode_count[shell] == chosen.sum() / 2


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_random_patterns_follow_the_prediction_within_honest_errors(boundary):
    disks = api.Mixture.of("disk", 4, continuum=True)
    frames = api.simulate("poisson", (96, 96), disks, phi=0.5, frames=200).image
    runs = [api.density(stack_of(frame), disks, boundary=boundary) for frame in frames]
    ratios, errors = np.array([run.ratio for run in runs]), np.array([run.ratio_error for run in runs])
    # A taper blurs the spectrum, which lifts its dips and takes a little from the first shell.
    kept = (runs[0].q < 1.2) & (runs[0].q > (0.1 if boundary == "open" else 0))
    assert (np.abs(ratios.mean(0) - 1) < 4 * ratios.std(0) / np.sqrt(200))[kept].all()
    np.testing.assert_allclose(np.sqrt((errors**2).mean(0))[kept], ratios.std(0)[kept], rtol=0.33)


def test_an_einstein_pattern_follows_its_debye_waller_factor():
    pixels = api.Mixture.of("pixel", continuum=True)
    found = api.density(api.simulate("einstein", (128, 128), pixels, spacing=4, rms=3, frames=50), pixels)
    kept = (found.q < 1) & (found.q > 0.12)
    expected = 1 - np.exp(-((3 * found.q) ** 2))
    assert (np.abs(found.ratio - expected) < 4 * found.ratio_error)[kept].all()
    assert found.ratio[0] < 0.05


def test_the_command_in_every_format(hudls, tmp_path):
    image = hudls("simulate", "rsa", "--size", "96x96", "--shape", "disk", "--width", 5, "--phi", 0.05).stdout
    outputs = [word for suffix in ("npz", "json", "png", "svg") for word in ("-o", f"d.{suffix}")]
    hudls("density", "-", "--shape", "measured", *outputs, stdin=image)
    assert json.loads((tmp_path / "d.json").read_text())["ratio"] == arrays_in("d.npz")["ratio"].tolist()
    assert "same particles, at random" in (tmp_path / "d.svg").read_text()
    plain = hudls("density", "-", "-o", "plain.pdf", "--format", "csv", stdin=image)
    assert plain.text.startswith("q,density,density_error,mode_count,prediction,ratio,ratio_error\n")
    np.save("unknown.npy", np.random.default_rng(0).random((20, 20)))
    unknown = hudls("density", "-", stdin=hudls("normalize", "unknown.npy").stdout)
    assert unknown.text.startswith("q,density,density_error,mode_count\n")
    assert "--shape" in hudls("density", "-", "--width", 3, stdin=image, status=2).stderr
