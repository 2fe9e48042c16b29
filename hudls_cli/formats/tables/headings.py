"""What a column's heading means, as the programs that find particles spell it."""

import functools
import re
import unicodedata

from hudls_cli.base.units import microns

_POSITIONS = (
    "{} {}m position{} {}position pos{} {}pos centroid{} {}centroid center{} centre{} {}center {}centre"
    " locationcenter{} areashapecenter{} {}coordinate {}coord coord{} location{} {}location"
)
_SIZES = {
    "diameter": "diameter diameters diam particlediameter equivalentdiameter equivalentdiameterarea"
    " equivdiameter areashapeequivalentdiameter",
    "radius": "radius radii particleradius",
    "area": "area areas particlearea areashapearea",
    "volume": "volume volumes areashapevolume",
    "d": "d width widths",
    "r": "r",
    "size": "size",
}
# These make a line a header.
_MAIN = {axis: _POSITIONS.replace("{}", axis) for axis in "xyz"} | _SIZES
_MAIN |= {"frame": "frame imagenumber framenumber frameno framenum frameindex frameid", "slice": "slice"}
_MAIN |= {"unit": "unit units", "numbered": " ".join(f"centroid{n} axis{n}" for n in range(6))}
# These may part the rows into frames, layers or bins, so they are never dropped in silence.
_TELLING = {
    "time": "t time times timepoint timestep timeindex timestamp positiont post step snapshot frames",
    "image": "image imagename imageid imageindex img file filename filepath",
    "label": "label",
    "group": "well position series scene sample fov field site tile run trial replicate stack channel ch"
    " subject patient animal specimen",
    "depth": "depth plane layer zslice zplane zindex zlevel section",
    "count": "count counts frequency freq numberofparticles particlecount",
    "share": "n number num fraction percent percentage % probability share volumefraction numberfraction",
}
# Each quantity's headings, best first, in lower case without punctuation or unit.
HEADINGS = {quantity: names.split() for quantity, names in (_MAIN | _TELLING).items()}
_MAIN_NAMES, _TELLING_NAMES = ({*" ".join(each.values()).split()} for each in (_MAIN, _TELLING))
_SPECIES = (
    r"(cell|particle|atom|sub|pheno)?(types?|species|class|kind|category|cluster)(id|name|label)?|element"
    r"|marks?|colou?r|(gene|marker|protein|feature|target)(id|name)?|annotation|classification"
)
_LENGTH = r"(?:[pnuμ?\ufffdmc]m|microns?|(?:nano|micro|milli)met(?:er|re)s?|angstroms?|px|pix|pixels?)"
_UNIT = re.compile(
    r"(.+?)(?:\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]|(?:[\s_]+in[\s_]+|\s*[/_,.-]\s*|\s+)"
    rf"(?:sq[\s_]*)?({_LENGTH}(?:[\^_]?[23])?|(?<![a-z])m?s|sec|seconds|min))_?"
)


@functools.lru_cache(4096)
def split_heading(heading: str) -> tuple[str, str]:
    """A heading's name, as `HEADINGS` spells it, and its unit without a power."""
    text = unicodedata.normalize("NFKC", heading).strip()
    text = re.sub(r"(?<=[a-zXYZ])(Um|Nm|Mm|Px|Microns?)([23]?)$", r"_\1\2", text).lower()
    match = _UNIT.fullmatch(text)
    name, unit = (match[1], match[2] or match[3] or "") if match else (text, "")
    # CellProfiler may put the object's name first.
    name = re.sub(r"^.*_(?=location_center_|areashape_)", "", name)
    return re.sub(r"[\s_.\-\"':]", "", name), re.sub(r"^sq(uare)?\W*|[\^_]?[23]$", "", unit)


def length_unit(heading: str) -> str:
    """The unit in a heading, if it is a length and not pixels."""
    # A legacy code page garbles the µ.
    unit = re.sub(r"^[^a-z]+m$", "μm", split_heading(heading)[1])
    return unit if microns(unit) > 0 else ""


def is_known(heading: str) -> bool:
    return len(heading) < 80 and split_heading(heading)[0] in _MAIN_NAMES


def is_telling(heading: str) -> bool:
    return len(heading) < 80 and split_heading(heading)[0] in _TELLING_NAMES


def is_species(heading: str) -> bool:
    """Whether a column tells kinds of particle apart, which share one field."""
    return bool(re.fullmatch(_SPECIES, split_heading(heading)[0]))


def plain(heading: str) -> str:
    return " ".join(heading.casefold().split())
