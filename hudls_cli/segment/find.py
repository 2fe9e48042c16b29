"""From micrographs or label images to the pattern of their particles' centres."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History, keeps_warnings
from hudls_cli.base.limits import MAX_SEGMENTED_PIXELS, require_memory
from hudls_cli.base.threads import thread_pool
from hudls_cli.base.units import Length, in_pixels
from hudls_cli.calibration.defects import Survey, labels_warning, looks_like_labels, without_defects
from hudls_cli.calibration.masks import build_mask
from hudls_cli.calibration.normalize import Picture, as_raw, as_stack
from hudls_cli.calibration.wrapping import check_wrapping
from hudls_cli.data.checks import check_weights
from hudls_cli.data.particles import ParticleInfo
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.pattern_stack import PatternStack
from hudls_cli.data.region import Region
from hudls_cli.data.stack import RawStack, fill_frame, size_text, split_bands
from hudls_cli.data.voids import check_stack, filled
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.segment.checks import check_drift, check_particles, overlap_index
from hudls_cli.segment.corrections import Corrections
from hudls_cli.segment.edges import field_of
from hudls_cli.segment.frames import Frame, read_frames
from hudls_cli.segment.labels import as_labels
from hudls_cli.segment.options import SegmentOptions
from hudls_cli.segment.own_labels import Restoring
from hudls_cli.segment.patches import with_field
from hudls_cli.segment.unreadable import readable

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
    weight: str | None = None,
    boundary: str | None = None,
    mask: Picture | None = None,
    mask_nan: bool = False,
    region: str = "auto",
    add: Any = None,
    drop: Any = None,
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
        With a periodic one, particles wrap round the edges. The defaults are the first of each, or those
        with which hudls made the labels.
    region : {"auto", "filled", "all"}
        "auto" leaves out what is no picture of the sample, and "filled" also wide areas without particles.
    add, drop
        Clicked points, each of which adds a particle or drops the one that it hits: a table from Fiji or
        napari, a DataFrame, or an array with x, y and any z or frame.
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
    name, aspect = History(raw.sources).name, aspect_of(raw.pixel_size)
    if len(raw.shape) < 2 or min(raw.shape) < (2 if labels else _SMALLEST_SIDE):
        raise HudlsError(
            f"{name}: {size_text(raw.shape)} pixels is too thin to find particles in; check --crop and "
            "--volume, or use --threshold with --shape measured"
        )
    if math.prod(raw.shape) > MAX_SEGMENTED_PIXELS:
        raise HudlsError(
            f"{name}: particles are found in {MAX_SEGMENTED_PIXELS:,} pixels at most; use --crop"
        )
    require_memory(24 * math.prod(raw.shape), f"finding the particles of {name}", "use --crop")
    kept = build_mask(raw, as_stack(mask, raw, "mask"), mask_nan)
    corrections = Corrections.of(add, drop, raw)
    raw = raw if labels or raw.coded else _held(raw)
    if not labels and _holds_labels(raw.coded or raw):
        if width or options.dark is not None:
            raise HudlsError(f"{name} looks like a label image, which needs no hint; give --labels instead")
        report.warn("label_image", labels_warning("and is read as one"), name)
        options, labels = replace(options, labels=True), True
    own = Restoring.of(raw) if labels else None
    weight = weight or (str(own.own.weight) if own else "volume")
    periodic = boundary == "periodic" if boundary else bool(own and own.own.periodic)
    options = replace(options, weight=weight, boundary="periodic" if periodic else "open")
    if labels:
        raw = as_labels(raw)
    else:
        check_wrapping(raw := _held(raw) if raw.coded else raw)
        raw, kept = without_defects(raw, kept, region)
    with thread_pool(None) as pool:
        frames = read_frames(raw, kept, options, pool, on_labels, own, corrections)
    own = own if own and own.edited else None
    for step in (own, corrections):
        if step is not None:
            step.tell(name)

    rows = [frame.particles for frame in frames]
    particles = Pattern.joined(rows)
    counted = particles.counted
    coverage = (
        particles.volumes[counted].sum()
        / len(frames)
        / (math.prod(raw.shape) if kept is None else kept.sum())
    )
    overlap = overlap_index(float(np.mean([some.overlap for some in rows])), float(coverage))
    jitter = math.hypot(*(some.jitter for some in rows)) / math.sqrt(len(rows))
    if own:
        overlap, jitter = float(own.own.overlap), float(own.own.jitter)
    particles = replace(particles, weight=weight, overlap=overlap, jitter=jitter)
    field = field_of(np.concatenate([frame.reach for frame in frames]), raw.shape, kept, periodic)
    if own is not None and region != "all" and periodic == own.own.periodic:
        field = own.field(field, kept is not None)
    elif region != "all":
        field = readable(rows[len(rows) // 2], raw.shape, aspect, field, name)
    measured = counted & particles.inside(field)
    merged = float(np.mean([frame.merged for frame in frames]))
    check_particles(particles, measured, len(frames), name, aspect, options, merged)
    for each in particles.subset(measured).by_frame():
        if check_weights(each, raw.count, None, name):
            break
    check_drift([frame.drift for frame in frames], name)

    diameters, weights = particles.diameters(aspect)[measured], particles.weights[measured]
    typical, median = float(np.average(diameters, weights=weights)), np.median(diameters)
    signs = {frame.finder.sign for frame in frames}
    polarity = {0: "", -1: " dark", 1: " bright"}[signs.pop() if len(signs) == 1 else 0]
    report.note(
        f"found {counted.sum():,}{polarity} particles, typically {median:.3g} pixels wide"
        + f"; the {measured.sum():,} clear of the edges are measured" * (field is not None),
        name,
    )
    record = asdict(options) | {"polarity": polarity.strip() or None, "typical_width": typical}

    stack = PatternStack.over(
        Region.of_mask(raw.shape, field, periodic),
        len(frames),
        raw.pixel_size,
        History(raw.sources).then("segment", **record),
        particle_info=ParticleInfo(description={"merged": merged}),
        particles=particles,
    ).of_particles()
    if region == "filled":
        stack = filled(stack)
    else:
        check_stack(stack, particles.subset(measured & (particles.frame == len(frames) // 2)))
    return _shown(stack, frames, None if labels else raw)


def _held(raw: RawStack) -> RawStack:
    """A single frame is looked at several times, and decoded once."""
    if raw.count > 1:
        return raw
    only = fill_frame(np.empty(raw.shape, raw.dtype), iter(raw.read(0)))
    only.flags.writeable = False
    return replace(raw, read=lambda _: split_bands(only))


def _shown(stack: PatternStack, frames: list[Frame], raw: RawStack | None) -> PatternStack:
    """With the pictures of what was counted, and of the whole."""
    preview, *patches = (with_field(*patch, stack.mask) for frame in frames for patch in frame.patches)
    overview = stack.particle_info.overview
    if raw is not None and overview is not None and stack.dim == 2:
        overview = overview.showing(raw.frame(raw.count // 2))
    info = replace(stack.particle_info, preview=preview, overview=overview)
    return replace(stack, particle_info=info, patches=tuple(patches))


def _holds_labels(raw: RawStack) -> bool:
    survey = Survey(raw.shape, None)
    for band in raw.read(raw.count // 2):
        survey.add(band)
    return looks_like_labels(survey.band)
