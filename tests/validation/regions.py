"""The region: paint must not change R(∞), and no sample may be lost."""

from pathlib import Path

import numpy as np
from overlays import jpeg, lattice, overlaid, picture

import hudls_cli as hudls
from hudls_cli.base.report import Recorder, reporting
from hudls_cli.calibration.defects import without_defects
from validation.rows import Row

SHARED = Path(__file__).resolve().parents[3] / "shared"
KINDS = ["black bar in cells", "white framed bar", "grey bar", "white inset", "white scale bar", "caption"]
KINDS += ["missing tile", "missing tiles", "turned"]
# Model-labelled: the rows and columns of each image's data bar or scale box.
LETTERED = {"audots.png": np.s_[690:, :], "pbse_square.tif": np.s_[985:1027, 1068:1371]}
# Model-labelled: the real images that have paint, and those that are drawings and no micrographs.
PAINTED = {"chains_dark", "cubes_dark", "spheres_polydisperse", "spots_dark", "sandstone_xct", "sem_zeiss_1k"}
DRAWINGS = {"bigtiff_bigendian_rgb", "palette_colour_lzw", "pages_differ_in_size"}


def _quietly(function, *arguments, **options):
    with reporting(Recorder()):
        return function(*arguments, **options)


def _interval(result):
    return f"{result.r_infinity:.3f} ({result.r_infinity_low:.3f} to {result.r_infinity_high:.3f})"


def _drawn(look, side, kinds, compress):
    """A lattice with 4% of its sites empty, so that R(∞) has a value to keep."""
    shape, spacing = (side * 3 // 4, side), 11
    sites = lattice(shape, spacing, side)
    image = picture(sites[np.random.default_rng(side).random(len(sites)) > 0.04], shape, spacing, look)
    saved = jpeg if compress else np.asarray
    clean = _quietly(hudls.run, saved(image))
    for kind in kinds:
        painted = saved(overlaid(image, kind)[0])
        found, whole = (_quietly(hudls.run, painted, region=region) for region in ("auto", "all"))
        figures = {
            "clean R(∞)": _interval(clean),
            "painted": _interval(found),
            "--region all": f"{whole.r_infinity:.3f}",
        }
        error = (clean.r_infinity_high - clean.r_infinity_low) / 2
        yield Row(
            f"{look}{', JPEG' * compress}: {kind}", figures, abs(found.r_infinity - clean.r_infinity) <= error
        )


def _left_out(path):
    with hudls.open_images(str(path)) as raw:
        mask = without_defects(raw, None, "auto")[1]
    return 0.0 if mask is None else 1 - mask.mean()


def _real():
    for name, box in LETTERED.items():
        stack = _quietly(hudls.find_particles, _quietly(_pixels, SHARED / "large" / name))
        inside = np.zeros(stack.shape, bool)
        inside[box] = True
        letters = np.count_nonzero(stack.particles.counted & stack.particles.inside(inside))
        yield Row(f"{name}: particles in its lettering", {"result": str(letters)}, not letters)
    raft = str(SHARED / "large" / "hydrogel.png")
    found, filled = (_quietly(hudls.run, raft, region=region) for region in ("auto", "filled"))
    yield Row(
        "hydrogel.png: warnings", {"result": ", ".join(found.warning_codes)}, "voids" in found.warning_codes
    )
    ordered = filled.r_infinity_high < 1 and filled.p_random < 0.01 and filled.verdict != "clustered"
    yield Row("hydrogel.png, --region filled: R(∞)", {"result": _interval(filled)}, ordered)
    for folder in ("labelled", "spots", "data"):
        paths = [
            path
            for path in sorted((SHARED / folder).iterdir())
            if path.suffix in (".png", ".jpg", ".tif", ".tiff")
        ]
        paths = [
            path
            for path in paths
            if path.stem not in PAINTED | DRAWINGS
            and "hyperstack" not in path.stem
            and "." not in path.stem.removesuffix(".ome")
        ]
        losers = [path.name for path in paths if _quietly(_left_out, path)]
        yield Row(
            f"{folder}/: {len(paths)} clean images, of which lose pixels",
            {"result": ", ".join(losers) or "none"},
            not losers,
        )


def _pixels(path):
    with hudls.open_images(str(path)) as raw:
        return raw.frame(0)


def study(quick):
    if quick:
        return list(_drawn("spots", 512, KINDS[::6], False))
    rows = [*_drawn("spots", 800, KINDS, False), *_drawn("dark", 700, KINDS[::3], True)]
    return rows + list(_real() if (SHARED / "large").is_dir() else ())
