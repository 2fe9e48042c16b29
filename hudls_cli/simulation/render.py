"""Images of particles whose coordinates were found or simulated elsewhere."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import History, keeps_warnings
from hudls_cli.base.limits import MAX_FRAME_PIXELS, require_memory
from hudls_cli.data.particles import check_steady
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.pattern_stack import PatternStack
from hudls_cli.data.region import Region
from hudls_cli.data.stack import Stack, size_text, split_bands
from hudls_cli.data.voids import check_voids
from hudls_cli.geometry.particles import Mixture
from hudls_cli.simulation import stamps
from hudls_cli.simulation.draw import check_shape, checked_particles, draw
from hudls_cli.simulation.neighbours import Floats, Indices
from hudls_cli.simulation.simulate import particle_info_of, particle_record

# Shares of the particles' volume, cut off at the edges, that are worth a note and a warning.
_NOTED_LOSS, _WARNED_LOSS = 1e-4, 0.05
# A margin is suspect when it is wider than all of these: so many mean gaps between sorted coordinates that
# chance does not leave it; this share of the side; and two rows of a lattice.
_EMPTY_GAPS = 20
_EMPTY_SHARE = 0.1


@keeps_warnings
def render(
    positions: ArrayLike,
    mixture: Mixture,
    *,
    shape: tuple[int, ...] | None = None,
    frame: ArrayLike | None = None,
    species: ArrayLike | None = None,
    periodic: bool = False,
    central_pixel: bool = False,
    history: History | None = None,
) -> Stack:
    """Frames drawn from coordinates, as `draw` draws one, with a report of anything that misses the image.

    Parameters
    ----------
    positions
        The centres, (n, dim), in pixels and in numpy's order. Pixel i covers [i, i + 1).
    shape
        By default the image starts at 0, or at the lowest centre if that is negative, and ends just past
        the farthest particle.
    frame
        Each particle's frame number. Each number that occurs makes a frame, in rising order.

    Returns
    -------
    Stack

    Examples
    --------
    >>> disk = hudls.render([[10.2, 30.7]], hudls.Mixture.of("disk", 8, continuum=True), shape=(64, 64))
    >>> round(float(disk.image.sum()) / np.pi, 3)
    16.0
    """
    history = history or History()
    centres, kinds = checked_particles(positions, species, mixture)
    if not len(centres):
        raise HudlsError("there are no particles to draw")
    if shape is None:
        if periodic:
            raise UsageError("--periodic needs --size, the period, which the coordinates cannot tell")
        centres, shape = _framed(centres, 0 if central_pixel else _reach(mixture)[kinds], history.name)
    shape = tuple(shape)
    check_shape(shape, mixture)
    inside = np.ones(len(centres), bool) if periodic else _inside(centres, shape, history.name)
    margin = check_filled(centres[inside] % shape, shape, "--size, --scale")
    members = _frames(frame, len(centres))
    if not margin and len(rows := members[0][inside[members[0]]]):
        first = Pattern.at(centres[rows] % shape, mixture.volumes[kinds[rows]])
        cure = "the table to `hudls run` with --region filled"
        check_voids(first, shape, (1.0,) * len(shape), None, history.name, cure=cure)

    def bands() -> Iterator[NDArray[np.float32]]:
        drawn = 0.0
        for rows in report.progress(members, len(members), "frame"):
            # A table has a size for each of its rows, and a frame needs only its own.
            used, own = np.unique(kinds[rows], return_inverse=True)
            sizes = dataclasses.replace(
                mixture, widths=mixture.widths[used], weights=np.ones(len(used)) / len(used)
            )
            image = draw(
                centres[rows], shape, sizes, species=own, periodic=periodic, central_pixel=central_pixel
            )
            drawn += image.sum(dtype=np.float64)
            yield from split_bands(image)
        _report_loss(1 - drawn / mixture.volumes[kinds[inside]].sum())

    steps = history.then(
        "render",
        size=size_text(shape),
        **particle_record(mixture),
        central_pixel=central_pixel,
        periodic=periodic,
    )
    volumes = np.bincount(kinds[inside], minlength=len(mixture)) * mixture.volumes
    drawn = dataclasses.replace(mixture, weights=volumes / volumes.sum())
    particle_info, unknown = (
        particle_info_of(drawn, central_pixel, int(inside.sum())),
        (math.nan,) * len(shape),
    )
    stack = Stack(
        shape, len(members), bands, unknown, periodic=periodic, history=steps, particle_info=particle_info
    )
    if not mixture.continuum or not (central_pixel or (mixture.shape == "pixel" and not mixture.blur)):
        check_steady([mixture.volumes[kinds[rows]] for rows in members], history.name)
        return stack
    # The centres travel with their pixels, so that the modes can come from their exact places.
    order = np.concatenate(members)
    numbers, kept = np.repeat(np.arange(len(members)), list(map(len, members))), inside[order]
    order = order[kept]
    found = Pattern.at(centres[order] % shape % shape, mixture.volumes[kinds[order]], numbers[kept])
    region = Region.of_mask(shape, None, periodic)
    derived = PatternStack.over(region, len(members), unknown, steps, particles=found).of_particles()
    info = dataclasses.replace(derived.particle_info, description=particle_info.description)
    return dataclasses.replace(derived, particle_info=info)


def _reach(mixture: Mixture) -> Floats:
    """How far each species extends, leaving out the faint tails of those with no edge."""
    if mixture.shape == "template":
        return mixture.widths / 2
    return np.minimum(
        stamps.reach(mixture.shape, mixture.widths, mixture.blur), 2 * mixture.widths + 4 * mixture.blur
    )


def _framed(centres: Floats, reach: Floats | float, name: str) -> tuple[Floats, tuple[int, ...]]:
    """The centres, moved if need be, and an image that holds them."""
    shift = np.where(centres.min(0) < 0, -np.floor((centres - reach).min(0)), 0)
    centres = centres + shift
    sides = np.maximum(np.ceil((centres + reach).max(0)), np.floor(centres.max(0)) + 1)
    shape = tuple(int(side) for side in sides)
    what, cure = f"an image of {size_text(shape)} for {name}", "check its units, and give --scale or --size"
    if math.prod(shape) > MAX_FRAME_PIXELS:
        raise HudlsError(f"{what} is too large; {cure}")
    require_memory(4 * math.prod(shape), what, cure)
    if shift.any():
        moves = " and ".join(f"{s:g} along {axis}" for s, axis in zip(shift[::-1], "xyz", strict=False) if s)
        report.note(f"some coordinates are negative, so all are moved by whole pixels: {moves}")
    report.note(
        f"the image is {size_text(shape)}, to hold the particles; give --size for the true field of view"
    )
    return centres, shape


def _inside(centres: Floats, shape: tuple[int, ...], name: str) -> NDArray[np.bool_]:
    inside = np.asarray(((centres >= 0) & (centres < shape)).all(1))
    cure = "check --size (width first) and --scale, or wrap them round with --periodic"
    if not inside.any():
        raise HudlsError(f"every particle of {name} lies outside {size_text(shape)}; {cure}")
    if outside := len(inside) - np.count_nonzero(inside):
        report.warn(
            "points_outside",
            f"{outside:,} of {len(inside):,} particles are centred outside {size_text(shape)}; {cure}",
        )
    return inside


def check_filled(centres: Floats, shape: tuple[int, ...], options: str) -> bool:
    """Warn of an empty margin, which would pass for huge fluctuations, and say whether there is one."""
    empty = 1 - np.ptp(centres, axis=0) / shape
    if empty.max() > max(_EMPTY_SHARE, _EMPTY_GAPS / len(centres), 2 / len(centres) ** (1 / len(shape))):
        axis = "xyz"[int(empty[::-1].argmax())]
        report.warn(
            "empty_margin",
            f"the centres span only {1 - empty.max():.0%} of the image along {axis}, and the empty margin "
            f"will look like clustering; check {options} and the origin of the coordinates, or "
            "give --region filled to `hudls run`",
        )
        return True
    return False


def _frames(frame: ArrayLike | None, count: int) -> list[Indices]:
    """The rows of each frame."""
    labels = np.zeros(count, int) if frame is None else np.asarray(frame)
    if labels.shape != (count,) or not np.isfinite(labels).all():
        raise HudlsError(f"`frame` needs a number for each of the {count} particles")
    numbers, counts = np.unique(labels, return_counts=True)
    if (np.diff(numbers) != 1).any():
        report.note(
            f"only {len(numbers)} of the frames {numbers[0]} to {numbers[-1]} have particles, and are drawn"
        )
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(counts)[:-1])


def _report_loss(share: float) -> None:
    message = f"the image's edges cut off {100 * share:.2g}% of the particles' volume, as a camera's would"
    if share > _WARNED_LOSS:
        report.warn("cut_particles", f"{message}; --central-pixel or --periodic keeps it all")
    elif share > _NOTED_LOSS:
        report.note(message)
