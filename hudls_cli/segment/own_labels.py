"""What a label image of hudls's own holds beyond its pixels, so that it gives the same answer again.

Pixels cannot tell a centre's exact place, its doubt, or the region. Those are kept in the file's notes, which
Fiji preserves. A row is known again by its outline, so labels may be edited or renumbered.
"""

import base64
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.stack import Excerpt, RawStack
from hudls_cli.segment.found import Labelled, Located

NOTE = "hudls_particles"
Mask = NDArray[np.bool_] | None


def outline_keys(outlines: Pattern, origin: Any = 0) -> NDArray[np.uint64]:
    """A hash of each label's count of pixels and its centroid."""
    keys = outlines.volumes.astype(np.uint64)
    for x in np.rint((outlines.centres + origin) * 1021).astype(np.uint64).T:
        keys = keys * np.uint64(0x9E3779B97F4A7C15) + x
    return keys


@dataclass(frozen=True)
class OwnLabels:
    """A row for each particle and candidate, on its `page` of the file. One with no pixels has the key 0."""

    keys: NDArray[np.uint64]
    page: NDArray[np.integer[Any]]
    centres: Floats
    marks: Floats
    shape: Any
    region: NDArray[np.uint8]
    weight: Any
    periodic: Any
    overlap: Any
    warnings: NDArray[np.str_]
    jitter: Any = 0.0

    def text(self) -> str:
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        np.savez_compressed(file := io.BytesIO(), **arrays)
        return base64.b64encode(file.getvalue()).decode()

    @classmethod
    def in_file(cls, path: str) -> "OwnLabels | None":
        """None for another program's labels, or if an editor has dropped or spoilt the notes."""
        import tifffile

        try:
            with tifffile.TiffFile(path) as tiff:
                notes = f"{(tiff.imagej_metadata or {}).get('Info')} {tiff.ome_metadata}"
            if (found := re.search(rf"{NOTE}(?:\W|quot;)+([\w+/=]+)", notes)) is None:
                return None
            with np.load(io.BytesIO(base64.b64decode(found[1]))) as arrays:
                return cls(**arrays)
        except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            return None


@dataclass(frozen=True)
class Restoring:
    """The `own` notes, on the part of their file that is read. `edited` counts each frame's other labels."""

    own: OwnLabels
    excerpt: Excerpt
    edited: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, raw: RawStack) -> "Restoring | None":
        """For one file of labels that has such notes, and still has its size."""
        if raw.excerpt is None or len(raw.sources) != 1 or not Path(raw.sources[0]).is_file():
            return None
        own = OwnLabels.in_file(raw.sources[0])
        return cls(own, raw.excerpt) if own and tuple(own.shape) == raw.excerpt.shape else None

    def field(self, afresh: Mask, masked: bool) -> Mask:
        """Where centres count. A new mask or crop adds the margin that is found `afresh`."""
        own, spans = self.own, self.excerpt.spans
        if not own.region.size:
            return afresh
        whole = np.unpackbits(own.region, count=int(np.prod(own.shape))).view(bool).reshape(own.shape)
        part = whole[tuple(slice(span.start, span.stop, span.step) for span in spans)]
        return part if afresh is None or (part.shape == whole.shape and not masked) else part & afresh

    def located(
        self, index: int, frame: NDArray[Any], mask: Mask, periodic: bool, afresh: Callable[[], Located]
    ) -> Located:
        """A frame's particles. Labels that are not as they were written are read `afresh`, as any others."""
        own, origin = self.own, self.excerpt.origin
        rows = np.flatnonzero(own.page == self.excerpt.frames[index])
        rows = rows[np.argsort(own.keys[rows])]
        if not len(rows):
            return afresh()

        def matched(found: Located) -> NDArray[np.intp]:
            keys = outline_keys(found.particles, origin)
            nearest = rows[np.searchsorted(own.keys[rows], keys).clip(0, len(rows) - 1)]
            return np.where(own.keys[nearest] == keys, nearest, -1)

        found = Located.of(Labelled(np.maximum(frame, 0).astype(np.int32)), mask, periodic)
        if ((known := matched(found)) < 0).any():
            known = matched(found := afresh())
        if (known < 0).all():
            return found
        self.edited[index] = int(np.count_nonzero(known < 0))
        # What has no pixels is there still, unless a label has been drawn over it.
        unseen = rows[own.keys[rows] == 0]
        unseen = unseen[
            ((own.centres[unseen] >= origin) & (own.centres[unseen] - origin < frame.shape)).all(1)
        ]
        if (known < 0).any() and len(unseen):
            over = found.outlines((slice(None),) * frame.ndim)[
                tuple((own.centres[unseen] - origin).astype(int).T)
            ]
            unseen = unseen[np.append(0, known)[over] >= 0]
        known, drawn = np.append(known, unseen), found.particles
        old = np.column_stack([drawn.centres, drawn.volumes, drawn.confidence, drawn.volume_errors])
        table = np.column_stack([own.centres[known] - origin, own.marks[known]])
        table[known < 0] = old[known[: len(old)] < 0]
        centres = table[:, :-3].clip(0, np.nextafter(frame.shape, 0))
        particles = replace(
            Pattern.at(centres, table[:, -3]), confidence=table[:, -2], volume_errors=table[:, -1]
        )
        return Located(
            particles, np.vstack([found.reach, np.ones((len(unseen), frame.ndim))]), found.outlines
        )

    def tell(self, name: str) -> None:
        """Say what was restored. What undermined the first answer undermines this one."""
        edited = sum(self.edited.values())
        others = f", but for {edited:,} that are new, edited or cut" * bool(edited)
        report.note(
            f"these are hudls's own labels, so their region and exact particles are restored{others}", name
        )
        for code, text in self.own.warnings.reshape(-1, 2).tolist() if not edited else ():
            report.warn(code, text, name)


def sized(labels: NDArray[np.int32], particles: Pattern, wanted: NDArray[np.bool_]) -> NDArray[np.int32]:
    """The labels of the counted `particles`, of which those `wanted` have as many pixels as their volumes.

    So their pixels alone give nearly the same answer. The farthest are taken off, and the nearest free ones
    are put on, as far as there are any.
    """
    counted = particles.counted
    centres, goal = (
        particles.centres[counted],
        np.append(0, np.rint(particles.volumes[counted]).clip(1)).astype(int),
    )
    wanted, flat, shape = np.append(False, wanted[counted]), labels.reshape(-1), np.array(labels.shape)
    for _ in range(4):
        sizes = np.bincount(flat, minlength=len(goal))
        if not (lack := (goal - sizes) * (wanted & (sizes > 0))).any():
            break
        places, owners = [], []
        for stride, side in zip(np.array(labels.strides) // labels.itemsize, shape, strict=True):
            first = np.flatnonzero(flat[:-stride] != flat[stride:])
            first = first[first // stride % side < side - 1]
            for here, there in ((first, first + stride), (first + stride, first)):
                own = flat[here]
                shrink, grow = lack[own] < 0, (lack[own] > 0) & (flat[there] == 0)
                places += [here[shrink], there[grow]]
                owners += [own[shrink], own[grow]]
        place, once = np.unique(np.concatenate(places), return_index=True)
        if not len(owner := np.concatenate(owners)[once]):
            break
        apart = np.abs(np.column_stack(np.unravel_index(place, labels.shape)) + 0.5 - centres[owner - 1])
        order = np.lexsort((np.square(np.minimum(apart, shape - apart)).sum(1) * np.sign(lack[owner]), owner))
        place, owner = place[order], owner[order]
        taken = np.arange(len(owner)) - np.searchsorted(owner, owner) < np.abs(lack[owner])
        flat[place[taken]] = (owner * (lack[owner] > 0))[taken]
    return labels
