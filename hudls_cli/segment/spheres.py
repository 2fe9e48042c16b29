"""Spheres in a 3D stack: peaks of a band-pass filter (Crocker and Grier 1996), sized by their profiles."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.spatial import cKDTree

from hudls_cli.data.particles import COUNTED, Floats
from hudls_cli.segment.found import Found

Mask = NDArray[np.bool_] | None

# The filter is a difference of Gaussians of σ and this many σ. σ suits spheres of this many σ across.
_WIDER, _WIDTH = 1.6, 6.0
# The size and polarity come from a block of at most this many voxels a side.
_SAMPLE = 160
# A peak counts from so many times the noise, and from this share of the typical peak at its depth.
_CLEAR, _FAINT = 5.0, 0.3
# A peak's roundness is its least curvature over its greatest. Spheres have this much, and are this many times
# rounder than the gaps between them. In noise, peaks and pits are alike.
_ROUND, _ROUNDER = 0.3, 1.4
# Of these multiples of the spectrum's σ, the least with this share of the best roundness is used. Set on
# simulated packings, where a wider filter loses the small spheres.
_TRIED, _ROUND_ENOUGH = (0.85, 0.97, 1.1, 1.24, 1.4), 0.75
# In pixels. Noise looks round at no z step, and must not drive the filter to any size.
_Z_STEPS = (0.1, 100.0)
# Another z step is taken if it makes the peaks this much rounder, which is more than chance does.
_WORTH_A_STEP = 1.05


@dataclass(frozen=True)
class _Peaks:
    """`centres` are in voxels, whose own centres are at whole numbers."""

    centres: Floats
    heights: Floats
    roundness: Floats
    confidence: Floats


@dataclass(frozen=True)
class Spheres:
    """A filter's `sigma` in pixels along x, the polarity (−1 for dark), and a voxel's apparent sides."""

    sigma: float
    sign: int
    aspect: tuple[float, ...]

    def _smoothed(self, image: Floats, sigma: float, periodic: bool) -> Floats:
        return ndimage.gaussian_filter(
            image, np.divide(sigma, self.aspect), mode="wrap" if periodic else "reflect"
        )

    def _band(self, image: Floats, periodic: bool) -> Floats:
        narrow = self._smoothed(image, self.sigma, periodic)
        return narrow - self._smoothed(narrow, self.sigma * math.sqrt(_WIDER**2 - 1), periodic)

    def peaks(self, image: Floats, mask: Mask, periodic: bool) -> _Peaks:
        """The maxima of the filtered image, in which spheres must be bright."""
        band, mode = self._band(image, periodic), "wrap" if periodic else "reflect"
        impulse = np.zeros(2 * np.ceil(5 * self.sigma / np.array(self.aspect)).astype(int) + 1, np.float32)
        impulse[tuple(np.array(impulse.shape) // 2)] = 1
        noise = max(
            _noise(image, mask) * float(np.linalg.norm(self._band(impulse, False))), 1e-3 * band.max()
        )
        tops = (band == ndimage.maximum_filter(band, 3, mode=mode)) & (band > 0.6 * _CLEAR * noise)
        at = np.argwhere(tops if mask is None else tops & mask)
        padded, steps = np.pad(band, 1, "wrap" if periodic else "symmetric"), np.eye(3, dtype=int)

        def value(step: Any) -> Floats:
            return padded[tuple((at + 1 + step).T)].astype(float)

        heights, curvature = value(0), np.empty((len(at), 3, 3))
        for (i, a), (j, b) in itertools.product(enumerate(steps), repeat=2):
            if i == j:
                curvature[:, i, j] = 2 * heights - value(a) - value(-a)
            else:
                curvature[:, i, j] = (value(a - b) + value(b - a) - value(a + b) - value(-a - b)) / 4
        slopes = np.column_stack([value(a) - value(-a) for a in steps]) / 2
        centres = at + (slopes / np.maximum(np.einsum("pii->pi", curvature), 1e-30)).clip(-0.5, 0.5)
        least, _, most = np.linalg.eigvalsh(curvature / np.outer(self.aspect, self.aspect)).T
        typical = _typical_by_depth(centres[:, 0] * self.aspect[0] / (_WIDTH * self.sigma), heights)
        confidence = (0.5 * np.minimum(heights / (_CLEAR * noise), heights / (_FAINT * typical))).clip(0, 1)
        return _Peaks(centres, heights, least / np.maximum(most, 1e-30), confidence)

    def _radii(self, image: Floats, centres: Floats, periodic: bool) -> tuple[Floats, Floats]:
        """Where each sphere's mean profile falls fastest, and the relative error of its volume.

        That place does not depend on the sphere's brightness. Directions keep near the plane of focus, in
        which a microscope is sharpest. The error is the difference between two halves of them.
        """
        turns, lifts = np.arange(24) * math.pi * (3 - math.sqrt(5)), np.linspace(-0.4, 0.4, 24)
        rays = (
            np.column_stack([lifts, *(np.sqrt(1 - lifts**2) * [np.sin(turns), np.cos(turns)])]) / self.aspect
        )
        step = self.sigma / 4
        reach = np.arange(2, 24) * step
        smooth, radii = self._smoothed(image, self.sigma / 4, periodic), np.empty((2, len(centres)))
        for start in range(0, len(centres), 2048):
            points = centres[start : start + 2048, None, None] + reach[:, None, None] * rays
            mode = "grid-wrap" if periodic else "nearest"
            values = ndimage.map_coordinates(smooth, np.moveaxis(points, -1, 0), order=1, mode=mode)
            for half, profile in enumerate((values[..., ::2].mean(2), values[..., 1::2].mean(2))):
                fall = (profile[:, :-1] - profile[:, 1:]).clip(0)
                # Only the first fall counts: beyond the next rise lie the neighbours' far sides.
                top = np.maximum.accumulate(fall, 1)
                ended = np.logical_or.accumulate((fall < 0.25 * top) & (top > 0.5 * top[:, -1:]), 1)
                weight = (fall * ~ended) ** 4 + 1e-30
                radii[half, start : start + 2048] = weight @ (reach[:-1] + step / 2) / weight.sum(1)
        mean = radii.mean(0)
        return mean, 1.5 * np.abs(radii[0] - radii[1]) / mean

    def find(self, frame: NDArray[Any], mask: Mask, periodic: bool) -> Found:
        """Label each voxel by the sphere that it lies deepest in."""
        image = self.sign * _levelled(frame, mask)
        peaks = self.peaks(image, mask, periodic)
        order = np.argsort(-peaks.heights, kind="stable")
        order = order[peaks.confidence[order] > COUNTED / 2]
        centres, confidence = peaks.centres[order], peaks.confidence[order]
        radii, error = self._radii(image, centres, periodic)
        box = np.multiply(frame.shape, self.aspect)
        places = (centres + 0.5) * self.aspect % box % box
        tree, kept = cKDTree(places, boxsize=box if periodic else None), np.ones(len(centres), bool)
        labels, depth = np.zeros(frame.shape, np.int32), np.zeros(frame.shape, np.float32)
        # A weaker peak inside a sphere is that sphere again.
        for index, near in enumerate(tree.query_ball_point(places, radii) if len(places) else ()):
            if kept[index]:
                kept[[other for other in near if other > index]] = False
                self._paint(labels, depth, index + 1, centres[index], radii[index], periodic)
        return Found(labels, np.append(0, confidence), np.append(0, error))

    def _paint(
        self,
        labels: NDArray[np.int32],
        depth: Floats,
        number: int,
        centre: Floats,
        radius: float,
        periodic: bool,
    ) -> None:
        lines, squares = [], []
        for middle, side, step in zip(centre, labels.shape, self.aspect, strict=True):
            line = np.arange(math.floor(middle - radius / step), math.ceil(middle + radius / step) + 1)
            line = line if periodic else line[(line >= 0) & (line < side)]
            lines.append(line % side)
            squares.append(((line - middle) * step) ** 2)
        box, inside = np.ix_(*lines), radius - np.sqrt(sum(np.ix_(*squares)))
        labels[box] = np.where(inside > depth[box], number, labels[box])
        depth[box] = np.maximum(inside, depth[box])


def _levelled(frame: NDArray[Any], mask: Mask) -> NDArray[np.float32]:
    """The frame about its mean and in units of its range, with 0 outside the mask."""
    values = frame if mask is None else frame[mask]
    image = np.subtract(
        frame, values.mean(dtype=float), out=np.empty(frame.shape, np.float32), casting="unsafe"
    )
    image /= float(values.max()) - float(values.min()) or 1.0
    return image if mask is None else image * mask


def _noise(image: Floats, mask: Mask) -> float:
    """σ of white noise, from the mean size of second differences along both x and y (Immerkær 1996)."""
    step = max(1, len(image) // 16)
    rough = np.diff(np.diff(image[::step], 2, 1), 2, 2)
    rough = rough if mask is None or not mask[::step, 1:-1, 1:-1].any() else rough[mask[::step, 1:-1, 1:-1]]
    return float(np.abs(rough).mean()) * math.sqrt(math.pi / 2) / 6


def _typical_by_depth(depths: Floats, heights: Floats) -> Floats:
    """The height of a clear peak at each of these depths, given in diameters. Light fades with depth."""
    layers = (depths.clip(0) / 2).astype(int)
    levels = [
        np.quantile(own, 0.5, weights=own**2, method="inverted_cdf")
        for own in (heights[layers == layer] for layer in np.unique(layers))
    ]
    return np.interp(depths, 2 * np.unique(layers) + 1, levels) if levels else heights


def _with_z_step(aspect: tuple[float, ...], step: float) -> tuple[float, ...]:
    return (min(max(step, _Z_STEPS[0]), _Z_STEPS[1]), *aspect[1:])


def _filter_for(image: Floats, mask: Mask, aspect: tuple[float, ...], width: float | None) -> Spheres | None:
    """The first σ at which the power of the scale-normalised Laplacian (Lindeberg 1998) has a peak."""
    fades = np.ix_(*(np.hanning(side + 2)[1:-1] ** 0.5 for side in image.shape))
    fade = (fades[0] * fades[1] * fades[2]).astype(np.float32)
    power = np.abs(fft.rfftn((image - image.mean()) * fade)) ** 2 - _noise(image, mask) ** 2 * np.sum(fade**2)
    waves = np.ix_(*(2 * np.pi * fft.fftfreq(n)[:m] for n, m in zip(image.shape, power.shape, strict=True)))
    # The filter hides much of a wrong z step, so one that shows at all is corrected until it hardly does.
    for tolerance in (0.3, *[0.04] * 7):
        squares = [(k / step) ** 2 for k, step in zip(waves, aspect, strict=True)]
        k2 = sum(squares)
        shell = (np.sqrt(k2) * 100).astype(np.intp).ravel()
        sums = np.bincount(shell, power.ravel())
        sigmas = np.geomspace(0.6, max(1, max(image.shape) / 16), 50)
        scaled = np.outer(sigmas, (np.arange(len(sums)) + 0.5) / 100) ** 2
        energy = scaled**2 * np.exp(-scaled) @ sums
        tops = np.flatnonzero((np.diff(energy) < 0) & (energy[:-1] > 0.05 * energy.max()))
        if width is None and not tops.size:
            return None
        sigma = float(sigmas[tops[0]] if width is None else width / 5)
        # A wrong or unknown z step shows as slopes that are steeper along one axis.
        passed = power * k2 * np.exp(-k2 * sigma**2)
        steep = math.sqrt(
            max(float((passed * squares[0]).sum()), 1e-30) / max(float((passed * squares[2]).sum()), 1e-30)
        )
        if abs(steep - 1) < tolerance:
            break
        aspect = _with_z_step(aspect, aspect[0] * min(max(steep, 0.25), 4))
    return Spheres(max(0.6, sigma * 5 / _WIDTH), 1, aspect)


def choose_spheres(
    frame: NDArray[Any], mask: Mask, aspect: tuple[float, ...], *, width: float | None, dark: bool | None
) -> Spheres | None:
    """The filter that suits a frame, if it holds spheres. Their polarity is that of the rounder peaks."""
    middle = np.divide(frame.shape, 2) if mask is None else ndimage.center_of_mass(mask)
    reach = max(_SAMPLE, 6 * (width or 0)) / 2
    box = tuple(slice(max(0, int(at - reach)), int(at + reach)) for at in middle)
    if mask is None or mask[box].any():
        frame, mask = frame[box], None if mask is None else mask[box]
    image, aspect = _levelled(frame, mask), _with_z_step(aspect, aspect[0])
    if (spheres := _filter_for(image, mask, aspect, width)) is None:
        return None

    @cache
    def roundness(spheres: Spheres, sign: int) -> float:
        peaks = spheres.peaks(sign * image, mask, False)
        weights = peaks.heights**2 * (peaks.confidence >= COUNTED)
        return float(np.average(peaks.roundness, weights=weights)) if weights.any() else 0.0

    def better(old: Spheres, step: float) -> Spheres:
        new = replace(old, aspect=_with_z_step(aspect, step))
        before, after = (max(roundness(each, 1), roundness(each, -1)) for each in (old, new))
        return new if after > _WORTH_A_STEP * before else old

    # Strings of spheres along z mislead the spectrum about the z step, but not the peaks' own shapes.
    spheres = better(spheres, aspect[0])
    for factor in (1.25, 0.8):
        while (further := better(spheres, spheres.aspect[0] * factor)) != spheres:
            spheres = further

    # Too narrow a filter rings round a flat sphere, and too wide a one joins neighbours. Both lose roundness.
    filters = [replace(spheres, sigma=max(0.6, spheres.sigma * factor)) for factor in _TRIED]
    scores = {sign: np.array([roundness(each, sign) for each in filters]) for sign in (1, -1)}
    sign = max(scores, key=lambda sign: scores[sign].max()) if dark is None else -1 if dark else 1
    best = int(np.argmax(scores[sign] >= 0.93 * scores[sign].max()))
    if scores[sign][best] <= max(_ROUND, _ROUNDER * scores[-sign][best]):
        return None
    return replace(filters[np.argmax(scores[sign] >= _ROUND_ENOUGH * scores[sign].max())], sign=sign)
