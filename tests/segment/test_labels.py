"""Label images to particles, and particles to R."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, spatial
from validation import scenes
from validation.scoring import analysed

import hudls_cli as api
from hudls_cli.segment.labels import from_labels

pytestmark = pytest.mark.usefixtures("said")


@pytest.fixture(scope="module")
def apart():
    """Labels of disks that do not touch."""
    centres, species, mixture = scenes.packing("rsa", (200, 240), phi=0.4)
    return scenes.true_labels(centres, mixture.widths[species, 0] - 3, (200, 240))[10:-10, 10:-10]


def table(labels, **options):
    found = api.find_particles(labels, labels=True, **options).particles
    rows = np.column_stack([found.centres, found.volumes])
    return rows[np.lexsort(rows.T)]


@pytest.mark.parametrize("dim", [2, 3])
def test_centres_and_volumes_are_scipys(apart, dim):
    labels = apart if dim == 2 else scenes.spheres((48, 48, 48), widths=(8,)).labels
    numbers = np.unique(labels)[1:]
    found = api.find_particles(labels, labels=True, volume=dim == 3).particles
    np.testing.assert_allclose(
        found.centres - 0.5, ndimage.center_of_mass(labels > 0, labels, numbers), atol=1e-9
    )
    np.testing.assert_array_equal(found.volumes, ndimage.sum_labels(labels > 0, labels, numbers))


@pytest.mark.parametrize(
    "saved",
    [
        lambda x: x.astype(np.uint32) * np.uint32(30_011_111),
        lambda x: x.astype(np.int64) * 10**12,
        lambda x: x.astype(np.float32),
        lambda x: x > 0,
        lambda x: (x > 0).astype(np.uint8) * 255,
        lambda x: np.where(x > 0, 1, 2),
        lambda x: np.where(x > 0, 2, 1),
        lambda x: np.where(x > 0, x % 7 + 1, 0),
    ],
    ids=["gaps", "huge", "floats", "bits", "ImageJ", "ilastik", "ilastik swapped", "numbers reused"],
)
def test_other_programs_ways_of_saving_give_the_same_particles(apart, saved):
    np.testing.assert_allclose(table(saved(apart)), table(apart))


def parted(frame, periodic=False, mask=None):
    return from_labels(frame, mask, "a", (1.0,) * frame.ndim, periodic=periodic, dark=None).labels


def same_particles(labels, truth):
    """Whether each particle of the one is a particle of the other."""
    pairs = np.unique(labels.astype(np.int64) << 32 | truth)
    return len(pairs) == len(np.unique(labels)) == len(np.unique(truth)) and not labels[truth == 0].any()


def afresh(labels):
    return np.unique(np.append(0, labels), return_inverse=True)[1][1:].reshape(labels.shape)


def balls(shape, spacing, radius, jitter, seed=0):
    """Round particles on a shaken lattice in a periodic box, numbered at random, parted where they meet."""
    rng = np.random.default_rng(seed)
    sites = np.indices([side // spacing for side in shape]).reshape(len(shape), -1).T * spacing
    centres = rng.permutation(sites + rng.uniform(-jitter, jitter, sites.shape) + 1.3) % shape
    distance, nearest = spatial.KDTree(centres, boxsize=shape).query(np.moveaxis(np.indices(shape), 0, -1))
    return (nearest + 1) * (distance < radius)


@pytest.fixture(scope="module")
def scene():
    """Some hundreds of particles: apart, touching with gaps between them, as a tissue, and heaped."""
    ways = {"apart": (3.6, 1.2), "dense": (6.6, 2), "tissue": (99, 3)}
    made = {name: afresh(balls((204, 300), 12, *way)[7:-5, 7:-5]) for name, way in ways.items()}
    heap, rng = np.zeros((160, 200), int), np.random.default_rng(1)
    for number in range(1, 90):
        steps = np.linspace(-20, 20, 90)[:, None] * np.sin(rng.uniform(0, np.pi) + np.array([0, np.pi / 2]))
        for corner in np.ndindex(3, 3):
            at = (steps + corner + np.random.default_rng(number).uniform(22, (135, 175))).astype(int)
            heap[tuple(at.T)] = number
    return made | {"heap": afresh(heap)}


def tiled(x):
    return np.block([[afresh(tile) for tile in np.array_split(row, 3, 1)] for row in np.array_split(x, 2)])


def outlined(x):
    return np.where(ndimage.minimum_filter(x, 2) == ndimage.maximum_filter(x, 2), x, -2)


@pytest.mark.parametrize("kind", ["apart", "dense", "tissue", "heap"])
@pytest.mark.parametrize(
    "saved",
    [lambda x: x, lambda x: x + 1, lambda x: np.where(x, x, 65535), lambda x: np.where(x, x, -7) * 3],
    ids=["as they are", "on 1", "on 65535", "on -21"],
)
def test_any_ground_and_hidden_particles(scene, said, kind, saved):
    assert same_particles(parted(saved(scene[kind])), scene[kind]) and not said.warnings


@pytest.mark.parametrize(
    "saved",
    [
        lambda x: x - 1,
        lambda x: np.where(x, x - 1, 1000),
        lambda x: np.where(x > x.max() - 3, x - 100, x),
        lambda x: np.minimum(x, 255),
        lambda x: np.where(x, x % 40 + 1, 0),
        lambda x: np.where(x, x % 2 + 2, 1),
        lambda x: np.where(x, x % 5 + 1, 255),
        tiled,
    ],
    ids=[
        "from 0 on -1",
        "from 0 on 1000",
        "a few reused",
        "clipped",
        "recurring",
        "classes",
        "on white",
        "tiles",
    ],
)
def test_particles_that_lie_apart_are_found_however_they_are_numbered(scene, said, saved):
    assert same_particles(parted(saved(scene["apart"])), scene["apart"]) and not said.warnings


@pytest.mark.parametrize(
    ("kind", "saved", "code"),
    [
        ("apart", lambda x: x.astype("u1"), "labels_wrapped"),
        ("apart", lambda x: x.astype("i1"), "labels_wrapped"),
        ("dense", lambda x: np.minimum(x, 255), "labels_clipped"),
        ("tissue", lambda x: np.minimum(x, 255), "labels_clipped"),
        ("dense", lambda x: np.where(x, x % 6 + 1, 0), "label_classes"),
        ("apart", lambda x: (x > 0) * 1 + (ndimage.minimum_filter(x, 3) > 0), "label_classes"),
        ("heap", lambda x: np.where(x, x % 60 + 1, 0), "labels_reused"),
        ("dense", tiled, "labels_by_tile"),
        ("tissue", lambda x: x - 1, "label_ground"),
        ("apart", lambda x: np.pad(x + 1, 20), "label_ground"),
        ("apart", lambda x: np.where(np.indices(x.shape)[0] < 9, -1, x), "label_ground"),
    ],
)
def test_doubtful_numbers_get_a_warning_that_names_the_cause(scene, said, kind, saved, code):
    parted(saved(scene[kind]))
    assert code in [warning.code for warning in said.warnings]


def test_a_watersheds_lines_and_background_are_both_ground(scene):
    lined = outlined(scene["dense"])
    assert same_particles(parted(lined + 1), lined.clip(0))


def test_another_ground_under_a_mask(scene, said):
    mask = np.indices(scene["apart"].shape)[1] > 90
    assert same_particles(parted(scene["apart"] + 1, mask=mask), scene["apart"] * mask) and not said.warnings


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("unique", [False, True])
def test_slices_that_are_numbered_afresh_are_joined(said, periodic, unique):
    whole = balls((36, 48, 48), 12, 3.6, 1.2)
    whole = whole if periodic else whole[6:, 6:, 6:][:-5, :-5, :-5]
    slices = np.array([np.where(plane, afresh(plane) + 99 * z * unique, 0) for z, plane in enumerate(whole)])
    assert same_particles(parted(slices, periodic), whole) and not said.warnings


def test_slices_of_touching_particles_are_joined_with_a_warning(said):
    whole = balls((36, 48, 48), 12, 6.5, 2)[6:-6, 6:-6, 6:-6]
    assert same_particles(parted(whole), whole) and not said.warnings
    parted(np.array([afresh(plane) for plane in whole]))
    assert [warning.code for warning in said.warnings] == ["labels_by_slice"]


@pytest.mark.parametrize(
    "saved", [lambda x: x, lambda x: np.where(x, x % 9 + 1, 0), lambda x: ndimage.label(x)[0]]
)
def test_a_particle_across_a_periodic_edge_is_one(said, saved):
    whole = balls((120, 144), 12, 3.6, 1.2)
    assert same_particles(parted(saved(whole), True), whole) and not said.warnings


@pytest.mark.parametrize("shape", [(12, 14), (5, 6, 7)])
def test_a_lattice_of_touching_cubes_has_no_seams(said, shape):
    cubes = np.kron(np.arange(np.prod(shape)).reshape(shape) + 1, np.ones((5,) * len(shape), int))
    assert same_particles(parted(cubes), cubes) and not said.warnings


@pytest.mark.parametrize("mode", ["palette", "on black", "on white", "on nothing"])
def test_colours_are_labels(scene, tmp_path, said, mode):
    labels = afresh(scene["dense"][:130, :200])
    colours = np.random.default_rng(0).integers(1, 255, (256, 4), np.uint8) | np.uint8([0, 0, 0, 255])
    colours[0] = {"on white": 255, "on nothing": 0}.get(mode, (0, 0, 0, 255))
    image = Image.fromarray(labels.astype("u1") if mode == "palette" else colours[labels])
    if mode == "palette":
        # Neighbours may share a colour, and only the index tells them apart.
        image.putpalette(colours[np.arange(256) % 5, :3].tobytes())
    image.save(tmp_path / "a.png")
    with api.open_images(tmp_path / "a.png") as raw:
        np.testing.assert_allclose(table(raw), table(labels))
    assert not said.warnings


def test_two_colours_are_a_mask_on_the_darker(apart, tmp_path):
    image = Image.fromarray((apart == 0).astype("u1"))
    image.putpalette([200, 30, 30, 0, 0, 0])
    image.save(tmp_path / "a.png")
    with api.open_images(tmp_path / "a.png") as raw:
        np.testing.assert_allclose(table(raw), table(apart))


def test_a_mask_whose_particles_are_zero(apart):
    with pytest.raises(api.HudlsError, match="dark_particles=True"):
        table(apart == 0)
    np.testing.assert_allclose(table(apart == 0, dark_particles=True), table(apart))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x + 0.5, "fractional"),
        (lambda x: 0 * x, "constant"),
        (lambda x: np.random.default_rng(0).poisson(20 + 50 * (x > 0)), "grey picture"),
        (lambda x: x[:40, :40], "too few"),
    ],
)
def test_what_is_no_label_image_is_refused(apart, change, words):
    with pytest.raises(api.HudlsError, match=words):
        table(change(apart))


def test_touching_particles_in_a_binary_mask_never_give_order():
    centres, species, mixture = scenes.packing("poisson", (700, 700), (12,), phi=0.35)
    found = analysed(scenes.true_labels(centres, mixture.widths[species, 0], (700, 700)) > 0, labels=True)[1]
    assert found.ratio[len(found.L) * 2 // 3] < 0.7
    assert found.ratio_max.min() >= 1
    assert found.verdict == "undecided"
    assert "touch" in found.judgement.statement


@pytest.mark.parametrize("weight", ["volume", "equal"])
def test_r_is_that_of_counting_in_windows(apart, weight):
    stack = api.find_particles(apart, labels=True, weight=weight)
    measurement = api.variance(stack, lengths=[7, 30])
    found = api.spectrum(measurement, api.predict(measurement=measurement), finite_size=False)
    rows = np.argwhere(stack.mask)
    at = np.floor(stack.particles.centres)
    inside = ((at >= rows[0]) & (at <= rows[-1])).all(1)
    at, w = at[inside], stack.particles.volumes[inside] ** (weight == "volume")
    for L, ratio in zip(found.L, found.ratio, strict=True):
        starts = [np.arange(a, b - L + 2)[:, None] for a, b in zip(rows[0], rows[-1], strict=True)]
        y, x = ((start <= a) & (a < start + L) for start, a in zip(starts, at.T, strict=True))
        assert ratio == pytest.approx(((y * w) @ x.T).var() / (L**2 * (w @ w) / len(rows)), rel=1e-5)
    np.testing.assert_array_equal([found.ratio_min, found.ratio_max], [found.ratio] * 2)


@pytest.mark.parametrize("weight", ["volume", "equal"])
@pytest.mark.parametrize("edge", ["cut", "cleared", "round mask"])
def test_cut_particles_do_not_bias_r(weight, edge):
    """The reference takes the same field from the uncut labels, so it needs no tolerance for scatter."""
    whole, box = scenes.disks(side=320).labels, np.s_[32:288, 32:288]
    labels, mask = (
        whole[box].copy(),
        np.hypot(*np.indices((256, 256)) - 128) < 120 if edge == "round mask" else None,
    )
    if edge == "cleared":
        labels[np.isin(labels, [*labels[[0, -1]].ravel(), *labels[:, [0, -1]].ravel()])] = 0
    stack = api.find_particles(labels, labels=True, weight=weight, mask=mask)
    uncut = api.find_particles(whole, labels=True, weight=weight).image[0][box]
    np.testing.assert_array_equal(stack.image[0], uncut * stack.mask)
    assert stack.mask.mean() > 0.75 * (1 if mask is None else mask.mean())
