"""Evening out the network's outlines, which drift by a twentieth of a pixel from place to place.

Where an edge is soft, the network judges it from the neighbourhood, so neighbours share their error in area.
One percent, shared by fifty particles, adds 0.005 to R at large L: more than a jammed packing's own. Round
particles allow a second opinion: each one's radial profile p(r), about its outline, is fitted as
a + b T(r − δ), where T is the frame's mean profile. Only rays that face a gap count, or δ would follow the
crowding, and erase a third of the sample's own fluctuations.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.particles import SURE, Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.segment.found import Located
from hudls_cli.segment.mixture import Neighbourhoods
from hudls_cli.segment.rays import interpolated

# The constants were set on simulated packings of flat, domed and ringed disks 9 to 28 pixels wide.
# Profiles are read along so many rays, at these distances from the outline, in median radii. A ray faces a
# gap if it meets no particle this far out.
_RAYS, _OFFSETS, _GAP = 24, np.linspace(-0.5, 0.1, 7), 0.2
# δ is averaged over a Gaussian of this many radii.
_SMOOTHING = 3.0
# It takes this many particles, whose extents match their radii this well, and whose two areas agree so well.
_FEWEST, _ROUND, _AGREE = 200, 0.15, 0.25
# A drift counts from this many times the power that chance gives. This share of it is taken to remain.
_CLEAR, _REMAINS = 1.5, 0.25
_BATCH = 1024
# By dimension, in spacings: the σ over which volumes are averaged to show a slow drift. It counts from this
# relative rms and so many times the power of chance, among volumes whose median deviation is under the last.
_REACH, _SLIGHT, _BEYOND_CHANCE, _ALIKE = {2: 1.5, 3: 1.0}, 0.02, 3.0, 0.15


def _profiles(
    frame: NDArray[Any], covered: NDArray[np.bool_], rays: Floats, centres: Floats, radii: Floats, unit: float
) -> Floats:
    """The mean count at each offset, which is in this `unit`. It is NaN where no ray faces a gap."""
    ends = centres.T[..., None] + (radii[:, None] + _GAP * unit) * rays[:, None]
    own, ray = np.nonzero(
        ~covered.ravel()[np.ravel_multi_index(tuple(ends.astype(np.intp)), covered.shape, "clip")]
    )
    points = centres[own].T[:, None] - 0.5 + (radii[own] + unit * _OFFSETS[:, None]) * rays[:, None, ray]
    counts = interpolated(frame, points, periodic=False)
    found = np.bincount(own, minlength=len(radii))
    return np.transpose(
        [np.bincount(own, row, len(radii)) / np.where(found, found, np.nan) for row in counts]
    )


def _shifts(profiles: Floats, radii: Floats) -> Floats:
    """δ in median radii, to first order, less the part that only follows a particle's size."""
    mean = profiles.mean(0)
    mean = (mean - mean.mean()) / (mean.std() or 1)
    _, b, shift = np.linalg.pinv(np.array([mean**0, mean, -np.gradient(mean, _OFFSETS)]).T) @ profiles.T
    shifts = (shift / np.maximum(b, 0.3 * abs(b.mean()) + 1e-300)).clip(-0.2, 0.2)
    sizes = np.vander(radii / radii.mean() - 1, 3)
    return np.asarray(shifts - sizes @ np.linalg.lstsq(sizes, shifts)[0])


def without_drift(
    found: Located,
    whole: NDArray[np.bool_],
    frame: NDArray[Any],
    aspect: tuple[float, ...],
    pool: OrderedPool,
) -> tuple[Floats, Floats]:
    """The particles' areas and their errors. No edge cuts those that are `whole`."""
    particles, reach = found.particles, found.reach
    areas, errors, centres = particles.volumes, particles.volume_errors, particles.centres
    radii, used = particles.diameters(aspect) / 2, whole & (particles.confidence >= SURE)
    if used.sum() < _FEWEST:
        return areas, errors
    typical = float(np.median(radii[used]))
    # Whole pixels move an extent by up to half of one.
    if np.median(np.abs(reach * aspect - radii[:, None]).max(1)[used]) > _ROUND * typical + 0.5:
        return areas, errors
    angles = np.arange(_RAYS) * 2 * np.pi / _RAYS + 0.2
    rays = np.array([np.sin(angles) / aspect[0], np.cos(angles) / aspect[1]])
    frame = np.ascontiguousarray(frame)
    bands = (slice(top, top + 256) for top in range(0, len(frame), 256))
    covered = np.empty(frame.shape, bool)
    pool.map(lambda rows: np.greater(found.outlines((rows, slice(None))), 0, out=covered[rows]), bands)
    batches = np.array_split(np.flatnonzero(used), 1 + used.sum() // _BATCH)
    profiles = np.concatenate(
        pool.map(lambda rows: _profiles(frame, covered, rays, centres[rows], radii[rows], typical), batches)
    )
    read = np.isfinite(profiles).all(1)
    if read.mean() < 0.5:
        return areas, errors
    used[used], shifts = read, np.zeros(len(areas))
    shifts[used] = typical * _shifts(profiles[read], radii[used])
    per_shift = 2 * areas / radii
    if np.linalg.norm(per_shift * shifts) > _AGREE * np.linalg.norm(areas[used]):
        return areas, errors

    cells = (centres * aspect // (typical * _SMOOTHING / 2)).astype(np.intp)
    shape = cells.max(0) + 1
    cell = cells @ [shape[1], 1]

    def nearby(values: Floats) -> Floats:
        grid = np.bincount(cell, values, shape.prod()).reshape(shape)
        return np.asarray(ndimage.gaussian_filter(grid, 2, mode="constant").ravel()[cell])

    weight, signs = nearby(1.0 * used) + 1e-9, np.random.default_rng(0).choice([-1, 1], len(areas))
    drift, chance = nearby(shifts) / weight, nearby(signs * shifts) / weight
    excess = float(np.mean(drift[used] ** 2) / (np.mean(chance[used] ** 2) + 1e-300))
    # An outline is as doubtful as the two opinions differ, and a drift adds to R as `excess` such errors do.
    doubt = np.mean(shifts[used] ** 2) * (1 + _REMAINS * max(excess - _CLEAR, 0))
    errors = np.maximum(errors, per_shift * np.sqrt(doubt))
    # The Wiener gain.
    gain = max(0.0, 1 - (_CLEAR / max(excess, _CLEAR)) ** 2)
    return areas + (gain * per_shift * drift).clip(-areas / 4, areas / 4), errors


def _far_inside(centres: Floats, used: NDArray[np.bool_], reach: Floats) -> NDArray[np.bool_]:
    return np.asarray(
        ((centres > centres[used].min(0) + reach) & (centres < centres[used].max(0) - reach)).all(1)
    )


def evened(particles: Pattern, whole: NDArray[np.bool_], aspect: tuple[float, ...]) -> tuple[Floats, float]:
    """The volumes, less a drift of their local mean across the frame, and the relative rms of that drift.

    Light and focus make particles of nearly one size look larger in places, which is no fluctuation of
    density. A true change of size is told by the number density, which makes up for it.
    """
    used = particles.counted & whole
    if used.sum() < _FEWEST or not np.ptp(particles.volumes):
        return particles.volumes, 0.0
    logs = np.log(particles.volumes)
    logs = (logs - np.median(logs[used])).clip(-0.7, 0.7)
    spacing = (np.prod(np.ptp(particles.centres, axis=0) * aspect) / used.sum()) ** (1 / particles.dim)
    reach = _REACH[particles.dim] * spacing / np.array(aspect)
    near, far = Neighbourhoods(particles.centres, reach), Neighbourhoods(particles.centres, 1.5 * reach)
    numbers = near.sums(1.0 * used) + 1e-9
    drift = near.sums(logs * used) / numbers
    signs = np.random.default_rng(0).choice([-1, 1], len(logs))
    chance = near.sums(signs * (logs - drift) * used) / numbers
    # The density is known only well away from any edge, of the frame or of the sample.
    room = far.sums(1.0 * used)
    inner = (
        used & (room > 0.9 * np.quantile(room[used], 0.6)) & _far_inside(particles.centres, used, 3 * reach)
    )
    if inner.sum() < _FEWEST / 4:
        return particles.volumes, 0.0
    (power, shared), _ = np.cov(drift[inner], np.log(numbers[inner]))
    alike = np.median(np.abs(logs - drift)[inner]) < _ALIKE
    if not alike or power < max(_BEYOND_CHANCE * chance[inner].var(), _SLIGHT**2) or shared < -power / 3:
        return particles.volumes, 0.0
    return particles.volumes * np.exp(drift[inner].mean() - drift), float(np.sqrt(power))
