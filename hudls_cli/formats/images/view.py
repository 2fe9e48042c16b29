"""One file as the options see it: a number of frames, each of one or more slices."""

import math

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.files import open_sources
from hudls_cli.formats.images.grey import GreyPlanes, Notify
from hudls_cli.formats.images.options import ReadOptions
from hudls_cli.formats.images.series import choose
from hudls_cli.formats.images.source import Blocks, File

AXIS_NAMES = {"T": "times", "Z": "slices", "C": "channels", "E": "wavelengths", "S": "samples", "I": "pages"}
# Proportions that are nearer than this differ only as they were rounded.
_SQUARE = 0.02


def axes_text(axes: str, sizes: tuple[int, ...]) -> str:
    """Such as `4 times by 5 slices`."""
    pairs = zip(axes, sizes, strict=True)
    return " by ".join(f"{size} {AXIS_NAMES.get(axis, 'images')}" for axis, size in pairs)


class View:
    """`count` frames of `depth` slices. The depth is 1 unless `--volume` finds volumes in the file."""

    def __init__(self, file: File, options: ReadOptions, note: Notify, warn: Notify) -> None:
        self.source = choose(open_sources(file), options.series)
        if self.source.in_colour and (options.channel is not None or options.channels_as_frames):
            self.source = self.source.in_colour
        self.planes = planes = GreyPlanes(self.source, options, note, warn)
        axes, name = planes.axes, file.name
        self._depth_axis = None
        if options.volume and axes:
            self._depth_axis = axes.index("Z") if "Z" in axes else len(axes) - 1
            if axes[self._depth_axis] == "T":
                warn(name, "its planes are labelled as times, and --volume reads them as slices")
        elif axes == "Z":
            note(name, f"read its {planes.sizes[0]} slices as frames; --volume makes them one 3D image")
        self._frame_axes = [at for at in range(len(axes)) if at != self._depth_axis]
        held = axes_text(axes, planes.sizes)
        labels = [axes[at] for at in self._frame_axes]
        if len(labels) > 1 and ("Z" in labels or len(labels) - labels.count("I") > 1):
            cure = "save fewer axes" if options.volume else "give --volume to read it as a film of volumes"
            cure += ", or --channel if it has colours" * (self.source.colour == "frames")
            raise HudlsError(f"{name} holds {held}, which would be mixed as frames; {cure}")
        if len(self._frame_axes) > 1:
            note(name, f"read its {held} as one run of frames")
        self.count = math.prod(planes.sizes[at] for at in self._frame_axes)
        self.depth = 1 if self._depth_axis is None else planes.sizes[self._depth_axis]
        # A step recorded for one plane, or for a film, is a placeholder.
        spatial = self._depth_axis is not None and axes[self._depth_axis] != "T"
        sizes = self.source.pixel_size, self.source.proportions
        self.pixel_size, (z, y, x) = ((z if spatial else math.nan, y, x) for z, y, x in sizes)
        oblong = [side > 0 and abs(side - x) > _SQUARE * x > 0 for side in (z, y)]
        if any(oblong) and not self.pixel_size[2] > 0 and len(options.sizes) < (3 if oblong[0] else 2):
            sides = " x ".join(f"{side / x:.4g}" for side in (x, y, z) if side > 0)
            cure = f"give --pixel-size XxY{'xZ' * oblong[0]}"
            warn(name, f"its pixels have the proportions {sides} and no unit, and are read as square; {cure}")

    def read(self, frame: int, z: int, rows: range, columns: range, coded: bool) -> Blocks:
        """Part of one slice of a frame, in (rows, columns) blocks."""
        place = [z] * len(self.planes.axes)
        for at in reversed(self._frame_axes):
            frame, place[at] = divmod(frame, self.planes.sizes[at])
        return self.planes.read(place, rows, columns, coded)
