"""From micrographs or label images to the pattern of their particles' centres."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History, keeps_warnings
from hudls_cli.base.limits import MAX_SEGMENTED_PIXELS, require_memory
from hudls_cli.base.threads import OrderedPool, thread_pool
from hudls_cli.base.units import Length, in_pixels
from hudls_cli.calibration.defects import Survey, labels_warning, looks_like_labels, without_defects
from hudls_cli.calibration.masks import build_mask
from hudls_cli.calibration.normalize import Picture, as_raw, as_stack
from hudls_cli.calibration.sample import constant_error, not_finite_error
from hudls_cli.calibration.wrapping import check_wrapping
from hudls_cli.data.particles import COUNTED, Floats, ParticleInfo, Patch
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.pattern_stack import PatternStack
from hudls_cli.data.region import Region
from hudls_cli.data.stack import RawStack, size_text
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.segment.checks import check_particles, overlap_index
from hudls_cli.segment.drift import without_drift
from hudls_cli.segment.edges import field_of
from hudls_cli.segment.finders import Finder, Mask, finder_for, no_particles
from hudls_cli.segment.labels import as_labels
from hudls_cli.segment.options import SegmentOptions
from hudls_cli.segment.patches import patches_of, with_field
from hudls_cli.segment.regions import Regions

# Frames up to this size go one to a thread. Larger ones are each shared by all threads, in tiles.
_SMALL_FRAME = 2**20
_SMALLEST_SIDE = 8


@keeps_warnings
def find_particles(
    image: Picture,
    *,
    volume: bool = False,
    pixel_size: float | Sequence[float] | None = None,
    width: Length | None = None,
    dark_particles: bool = False,
    bright_particles: bool = False,
    labels: bool = False,
    weight: str = "volume",
    boundary: str = "open",
    mask: Picture | None = None,
    mask_nan: bool = False,
    region: str = "auto",
    on_labels: Callable[[NDArray[np.int32]], object] | None = None,
) -> PatternStack:
    """Find the particles, and put each one's weight at its centre: the paper's central-pixel pattern.

    Parameters
    ----------
    image, volume, pixel_size, mask, mask_nan
        As for `normalize`.
    width, dark_particles, bright_particles
        Hints: a typical diameter, in pixels along x or as "2um", and the polarity. Without them, both come
        from the middle frame.
    labels
        The image is a label image or a binary mask already, with 0 for the background.
    weight : {"volume", "equal"}
    boundary : {"open", "periodic"}
        With a periodic one, particles wrap round the edges.
    region : {"auto", "filled", "all"}
        "auto" leaves out what is no picture of the sample, and "filled" also wide areas without particles.
    on_labels
        Is called with each frame's label image in turn.

    Returns
    -------
    Stack
        With its `particles`. Its mask leaves out a margin, in which an edge or the given mask cuts some.

    Examples
    --------
    >>> disks = hudls.Mixture.of("disk", [14, 20], continuum=True)
    >>> packing = hudls.simulate("jammed", (256, 256), disks)
    >>> found = hudls.find_particles(packing.image[0], boundary="periodic")
    >>> int(found.particles.counted.sum()) == packing.particle_info.count
    True
    """
    raw = as_raw(image, volume, pixel_size)
    options = SegmentOptions(
        None if width is None else float(in_pixels(width, raw.pixel_size[-1], None, "--width")),
        bool(dark_particles),
        bool(bright_particles),
        bool(labels),
        weight,
        boundary,
        None,
        bool(mask_nan),
        region,
    )
    name, aspect, periodic = History(raw.sources).name, aspect_of(raw.pixel_size), boundary == "periodic"
    if len(raw.shape) < 2 or min(raw.shape) < (2 if labels else _SMALLEST_SIDE):
        raise HudlsError(
            f"{name}: {size_text(raw.shape)} pixels is too thin to find particles in; check --crop and "
            "--volume, or use --threshold with --shape measured"
        )
    if math.prod(raw.shape) > MAX_SEGMENTED_PIXELS:
        raise HudlsError(
            f"{name}: particles are found in {MAX_SEGMENTED_PIXELS:,} pixels at most; use --crop"
        )
    each = 24 if len(raw.shape) == 2 or labels else 64
    require_memory(each * math.prod(raw.shape), f"finding the particles of {name}", "use --crop")
    kept = build_mask(raw, as_stack(mask, raw, "mask"), mask_nan)
    if not labels and _holds_labels(raw.coded or raw):
        if width or options.dark is not None:
            raise HudlsError(f"{name} looks like a label image, which needs no hint; give --labels instead")
        report.warn("label_image", labels_warning("and is read as one"), name)
        options, labels = replace(options, labels=True), True
    if labels:
        raw = as_labels(raw)
    else:
        check_wrapping(raw)
        raw, kept = without_defects(raw, kept, region)
    with thread_pool(None) as pool:
        finder = finder_for(_checked(raw, raw.count // 2, kept, labels), kept, aspect, name, options, pool)
        frames = []
        for frame in report.progress(_frames(raw, kept, finder, options, pool), raw.count, "frame"):
            if on_labels is not None:
                on_labels(frame.labels)
            frames.append(replace(frame, labels=np.empty(0, np.int32)))

    rows = [frame.particles for frame in frames]
    particles = Pattern.joined(rows)
    counted = particles.counted
    coverage = (
        particles.volumes[counted].sum() / raw.count / (math.prod(raw.shape) if kept is None else kept.sum())
    )
    overlap = overlap_index(float(np.mean([some.overlap for some in rows])), float(coverage))
    particles = replace(particles, weight=weight, overlap=overlap)
    field = field_of(np.concatenate([frame.reach for frame in frames]), raw.shape, kept, periodic)
    measured = counted & particles.inside(field)
    merged = float(np.mean([frame.merged for frame in frames]))
    check_particles(particles, measured, raw.count, name, aspect, options, merged)

    diameters, weights = particles.diameters(aspect)[measured], particles.weights[measured]
    typical, median = float(np.average(diameters, weights=weights)), np.median(diameters)
    polarity = {None: "", True: " dark", False: " bright"}[finder.dark]
    report.note(
        f"found {counted.sum():,}{polarity} particles, typically {median:.3g} pixels wide"
        + f"; the {measured.sum():,} clear of the edges are measured" * (field is not None),
        name,
    )
    patches = [with_field(patch, index, field) for frame in frames for patch, index in frame.patches]
    record = asdict(options) | {"polarity": polarity.strip() or None, "typical_width": typical}

    return PatternStack.over(
        Region.of_mask(raw.shape, field, periodic),
        raw.count,
        raw.pixel_size,
        History(raw.sources).then("segment", **record),
        particle_info=ParticleInfo(description={"merged": merged}, preview=patches[0]),
        particles=particles,
        patches=tuple(patches[1:]),
    ).of_particles()


@dataclass(frozen=True)
class _Frame:
    """`labels` numbers the counted particles in order. `reach` is how far each extends along each axis."""

    particles: Pattern
    labels: NDArray[np.int32]
    reach: Floats
    merged: float
    patches: list[tuple[Patch, tuple[Any, ...]]]


def _holds_labels(raw: RawStack) -> bool:
    survey = Survey(raw.shape, None)
    for band in raw.read(raw.count // 2):
        survey.add(band)
    return looks_like_labels(survey.band)


def _checked(raw: RawStack, index: int, mask: Mask, labels: bool) -> NDArray[Any]:
    frame = raw.frame(index)
    values = frame if mask is None else frame[mask]
    low, high = float(values.min()), float(values.max())
    if not math.isfinite(high - low):
        raise not_finite_error(raw, mask)
    if low == high:
        raise constant_error(History(raw.sources).name + f", frame {index}" * (raw.count > 1), low)
    return frame if mask is None or frame.dtype.kind != "f" else np.where(mask, frame, frame.dtype.type(low))


def _frames(
    raw: RawStack, mask: Mask, finder: Finder, options: SegmentOptions, pool: OrderedPool
) -> Iterator[_Frame]:
    def work(item: tuple[int, NDArray[Any]], pool: OrderedPool = OrderedPool()) -> _Frame:  # noqa: B008
        return _measure(raw, *item, mask, finder, options, pool)

    frames = ((index, _checked(raw, index, mask, options.labels)) for index in range(raw.count))
    if raw.count > 1 and math.prod(raw.shape) <= _SMALL_FRAME:
        return pool.stream(work, frames, each=2)
    return (work(item, pool) for item in frames)


def _measure(
    raw: RawStack,
    index: int,
    frame: NDArray[Any],
    mask: Mask,
    finder: Finder,
    options: SegmentOptions,
    pool: OrderedPool,
) -> _Frame:
    """One frame's particles, from the pixels of their labels."""
    found = finder.find(frame, pool)
    if mask is not None:
        found.labels[~mask] = 0
    regions = Regions.of(found.labels, options.boundary == "periodic")
    numbers = (
        np.zeros(0, np.intp) if regions is None else found.labels.flat[regions.start[regions.first[:-1]]]
    )
    confidence = (
        np.ones(len(numbers)) if found.confidence is None else found.confidence[numbers].astype(float)
    )
    counted = confidence >= COUNTED
    if regions is None or not counted.any():
        raise no_particles(History(raw.sources).name + f", frame {index}" * (raw.count > 1))
    centres, reach = regions.centres(frame.shape)
    volumes = regions.sizes.astype(float)
    errors = volumes * (0 if found.error is None else found.error[numbers])
    particles = Pattern(
        centres, volumes, np.full(len(volumes), index), confidence, errors, overlap=found.overlap
    )
    patches, aspect = [], aspect_of(raw.pixel_size)
    if frame.ndim == 2 and not options.labels:
        volumes, errors = without_drift(particles, reach, frame, found.labels, mask, aspect, pool)
        particles = replace(particles, volumes=volumes, volume_errors=errors)
    if index == raw.count // 2:
        width = max(4.0, float(np.median(particles.diameters(aspect)[counted])))
        every = regions.painted(np.arange(len(regions)) + 1, frame.shape)
        shown = (every > 0).astype(np.uint8) if options.labels else frame
        patches = patches_of(shown, every, np.append(0, confidence), centres[counted], width, aspect)
        if raw.count > 1:
            patches = [(replace(p, title=f"frame {index} {p.title}".strip()), at) for p, at in patches]
    labels = regions.painted(np.cumsum(counted) * counted, frame.shape)
    return _Frame(particles, labels, reach[counted], found.merged, patches)
