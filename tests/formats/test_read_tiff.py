"""TIFF files as microscopes and scripts write them: axes, colours and storage."""

import itertools

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from imagefiles import bt601, header, load, noise, same, set_tags
from PIL import Image
from tifffile import imwrite

from hudls_cli.base.errors import HudlsError
from hudls_cli.data.stack import BAND_PIXELS
from hudls_cli.formats.images import ReadOptions, describe_image, open_images

pytestmark = [pytest.mark.usefixtures("said"), pytest.mark.filterwarnings("ignore::DeprecationWarning")]
GREY = {"photometric": "minisblack"}


@pytest.fixture
def tif(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"compression": "zlib"}])
def test_appended_frames(tif, options):
    film = noise(5, 20, 30)
    for frame in film:
        imwrite(tif, frame, append=True, **options)
    same(load(tif), film)
    same(load(tif, volume=True), [film])


def test_named_images_are_series_and_not_frames(tif):
    for seed, name in enumerate(["dapi", "fitc"]):
        imwrite(tif, noise(20, 30, seed=seed), append=True, metadata={"name": name})
    same(load(tif, series=1), [noise(20, 30, seed=1)])


@pytest.mark.parametrize("cuts", [[5], [5, 6], [3, 8], [3, 6, 9]])
def test_appended_runs_of_frames(tif, cuts):
    film = noise(10, 20, 30)
    for run in np.split(film, cuts):
        imwrite(
            tif, run, append=True, **(GREY if len(run) != 3 else {"photometric": "rgb", "planarconfig": 2})
        )
    same(load(tif), film)


def test_appended_volumes(tif):
    film = noise(2, 5, 20, 30)
    for volume in film:
        imwrite(tif, volume, append=True, metadata={"axes": "ZYX"})
    same(load(tif, volume=True), film)
    with pytest.raises(HudlsError, match="--volume"):
        load(tif)


def test_pages_stored_in_different_ways_keep_their_order(tif):
    film = noise(12, 20, 30)
    for index, frame in enumerate(film):
        imwrite(tif, frame, append=True, metadata=None, compression="zlib" if index in (3, 5) else None)
    same(load(tif), film)


@pytest.mark.parametrize("odd", [noise(25, 30), noise(20, 30, dtype="i2"), noise(20, 30, dtype="f4")])
def test_an_odd_page_in_the_middle_is_not_read_like_the_others(tif, odd):
    for index in range(12):
        imwrite(tif, odd if index == 4 else noise(20, 30), append=True, metadata=None)
    with pytest.raises(HudlsError, match="--series 0 to 1"):
        load(tif)
    same(load(tif, series=1), [odd])


@pytest.mark.parametrize("imagej", [True, False])
def test_stack_with_one_page_header(tif, imagej):
    film = noise(6, 20, 30)
    imwrite(tif, film, imagej=imagej, truncate=True, byteorder=">", metadata={"axes": "TYX"})
    same(load(tif), film)
    same(load(tif, frames=slice(1, None, 2)), film[1::2])


@pytest.mark.parametrize("count", [3, 4])
def test_grey_frames_saved_as_planar_colour(tif, said, count):
    film = noise(count, 20, 30)
    imwrite(tif, film, photometric="rgb", planarconfig="separate")
    same(load(tif), film)
    assert "--channel" in said.notes[0]
    same(load(tif, channel=2), film[2:3])
    same(load(tif, volume=True), [film])
    imwrite(tif, film)
    same(load(tif), film)


@pytest.mark.parametrize("options", [{"metadata": None}, {"metadata": {"axes": "SYX"}}, {"ome": True}])
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_true_planar_colour(tif, options, compression):
    planes = noise(3, 20, 30, dtype="u1")
    imwrite(tif, planes, photometric="rgb", planarconfig="separate", compression=compression, **options)
    np.testing.assert_allclose(load(tif), [bt601(planes.transpose(1, 2, 0))], rtol=1e-6)
    same(load(tif, channel=1), planes[1:2])


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_stack_labelled_as_channels(tif, kind):
    film = noise(5, 20, 30)
    imwrite(tif, film, **{kind: True})
    with pytest.raises(HudlsError, match=r"5 channels.*--channel 0 to 4.*--channels-as-frames"):
        load(tif)
    same(load(tif, channel=3), film[3:4])
    same(load(tif, channels_as_frames=True), film)
    same(load(tif, channels_as_frames=True, volume=True), [film])
    with pytest.raises(HudlsError, match="channels 0 to 4"):
        load(tif, channel=5)


@pytest.mark.parametrize(
    ("kind", "order"),
    [("imagej", "TZC"), *(("ome", "".join(order)) for order in itertools.permutations("TZC"))],
)
def test_time_depth_and_channel(tif, kind, order):
    data = noise(2, 5, 3, 12, 14)
    stored = data.transpose(*map("TZC".index, order), 3, 4)
    imwrite(tif, stored, metadata={"axes": order + "YX"}, **GREY, **{kind: True})
    same(load(tif, channel=1, volume=True), data[:, :, 1])
    same(load(tif, channel=2, volume=True, frames=slice(1, 2)), data[1:, :, 2])
    with pytest.raises(HudlsError, match="--channel"):
        load(tif, volume=True)
    with pytest.raises(HudlsError, match="--volume"):
        load(tif, channel=0)


def test_slices_as_frames_and_times_as_slices_are_remarked_on(tif, said):
    imwrite(tif, noise(5, 8, 9), imagej=True, metadata={"axes": "ZYX"})
    assert header(tif).count == 5
    assert "--volume" in said.notes[0]
    imwrite(tif, noise(5, 8, 9), imagej=True, metadata={"axes": "TYX"})
    assert header(tif, volume=True).shape == (5, 8, 9)
    assert "times" in said.warnings[0]


def test_positions_are_series(tif):
    data = noise(2, 5, 2, 12, 14)
    imwrite(tif, data, metadata={"axes": "TRZYX"}, **GREY)
    with pytest.raises(HudlsError, match="--series 0 to 4"):
        load(tif, volume=True)
    same(load(tif, series=3, volume=True), data[:, 3])


def test_ome_images_are_series_each_with_its_pixel_size(tif):
    with tifffile.TiffWriter(tif, ome=True) as writer:
        for seed in (1, 2):
            writer.write(noise(12, 14, seed=seed), metadata={"PhysicalSizeX": seed, "PhysicalSizeY": seed})
    with pytest.raises(HudlsError, match="2 separate images"):
        load(tif)
    same(load(tif, series=1), [noise(12, 14, seed=2)])
    assert header(tif, series=1).pixel_size == (2, 2)
    assert len(describe_image(tif)["series"]) == 2
    with pytest.raises(HudlsError, match="series 0 to 1"):
        load(tif, series=2)


@pytest.mark.parametrize("samples", [3, 4])
def test_grey_saved_as_colour(tif, said, samples):
    grey = noise(20, 30)
    imwrite(tif, np.dstack([grey, grey, grey, np.full_like(grey, 65535)][:samples]), photometric="rgb")
    same(load(tif), [grey])
    assert said.notes == said.warnings == []


def test_true_colour(tif, said):
    film = noise(2, 20, 30, 3)
    imwrite(tif, film, photometric="rgb")
    np.testing.assert_allclose(load(tif), bt601(film), rtol=1e-6)
    assert len(said.notes) == 1 and "luminance" in said.notes[0]
    same(load(tif, channel=2), film[..., 2])


def test_samples_that_are_not_colours_are_channels(tif):
    data = noise(20, 30, 5)
    imwrite(tif, data, planarconfig="contig", **GREY)
    with pytest.raises(HudlsError, match="5 channels"):
        load(tif)
    same(load(tif, channel=4), [data[..., 4]])


def test_cmyk_and_lab(tif):
    inks = noise(20, 30, 4, dtype="u1")
    imwrite(tif, inks, photometric="separated")
    light = 255 * (1 - inks[..., :3] / 255) * (1 - inks[..., 3:] / 255)
    np.testing.assert_allclose(load(tif), [bt601(light)], atol=1e-3)
    imwrite(tif, inks[..., :3], photometric="cielab")
    with pytest.raises(HudlsError, match="Lab"):
        load(tif)


RAMP = np.arange(256, dtype="u2") * 257


@pytest.mark.parametrize("colours", [[RAMP] * 3, [0 * RAMP, RAMP, 0 * RAMP], [RAMP[::-1]] * 3])
def test_a_ramp_is_only_for_display(tif, colours):
    indices = noise(20, 30, dtype="u1")
    imwrite(tif, indices, colormap=np.array(colours))
    same(load(tif), [indices])


def test_other_palettes_give_luminance_unless_imagej_wrote_them(tif):
    indices, colours = noise(20, 30, dtype="u1"), noise(256, 3, dtype="u1")
    colormap = colours.T.astype("u2") * 257
    imwrite(tif, indices, colormap=colormap)
    np.testing.assert_allclose(load(tif), [bt601(colours[indices])], rtol=1e-6)
    same(load(tif, channel=1), [colours[indices, 1]])
    imwrite(tif, indices, colormap=colormap, imagej=True)
    same(load(tif), [indices])


def test_one_bit_and_white_is_zero_give_stored_values(tif, tmp_path, said):
    bits = noise(21, 30) % 2 == 1
    imwrite(tif, bits, photometric="miniswhite")
    same(load(tif), [bits])
    assert "inverted" in said.notes[0] and header(tif).saturation is None
    Image.fromarray(bits).save(tmp_path / "a.png")
    same(load(tmp_path / "a.png"), [bits])
    imwrite(tif, noise(20, 30, dtype="u1"), photometric="miniswhite")
    same(load(tif), [noise(20, 30, dtype="u1")])


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
def test_ccitt(tif, compression):
    bits = noise(21, 30) % 5 == 1
    Image.fromarray(bits).save(tif, compression=compression)
    same(load(tif), [bits])


def test_packed_12_bit(tif):
    counts = noise(20, 30, top=4096)
    a, b = counts.reshape(-1, 2).T
    packed = np.column_stack([a >> 4, (a & 15) << 4 | b >> 8, b & 255]).astype("u1")
    imwrite(tif, packed.reshape(20, 45), metadata=None)
    set_tags(tif, ImageWidth=30, BitsPerSample=12)
    same(load(tif), [counts])
    assert header(tif).saturation == 4095


@pytest.mark.parametrize("shape", [(64, 80), (64, 80, 3)])
def test_jpeg_compression(tif, shape):
    imwrite(tif, noise(*shape, dtype="u1"), compression="jpeg", tile=(32, 48))
    decoded = tifffile.imread(tif)
    np.testing.assert_allclose(load(tif), [bt601(decoded) if len(shape) == 3 else decoded], atol=1e-3)


STORAGE = [
    ("u2", {}),
    ("u2", {"compression": "lzw", "rowsperstrip": 7}),
    ("u2", {"compression": "zstd", "predictor": True, "byteorder": ">"}),
    ("u1", {"compression": "packbits"}),
    ("f4", {"compression": "zlib", "predictor": 3, "tile": (16, 32)}),
    ("i2", {"tile": (32, 16), "byteorder": ">"}),
    ("i4", {"bigtiff": True, "byteorder": ">"}),
    ("f8", {"rowsperstrip": 3}),
    ("f2", {}),
    ("u2", {"tile": (2, 16, 16), "volumetric": True, "compression": "zlib"}),
    ("u2", {"volumetric": True}),
]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    files = []
    for dtype, options in STORAGE:
        files.append((tmp_path_factory.mktemp("storage") / "a.tif", noise(5, 45, 70, dtype=dtype)))
        imwrite(*files[-1], **options)
    return files


def test_every_kind_of_storage(stored):
    for path, film in stored:
        same(load(path), film)


def spans(size):
    return st.lists(st.integers(0, size), min_size=2, max_size=2, unique=True).map(
        lambda e: slice(*sorted(e))
    )


@settings(max_examples=15)
@given(st.tuples(spans(5), spans(45), spans(70)))
def test_any_crop_of_any_storage(stored, crop):
    for path, film in stored:
        same(load(path, volume=True, crop=crop), [film[crop]])


@pytest.mark.parametrize("options", [{}, {"tile": (256, 256)}, {"compression": "zstd", "rowsperstrip": 11}])
def test_a_large_frame_comes_in_bands(tif, options):
    image = noise(300, 20_000, dtype="u1")
    imwrite(tif, image, **options)
    with open_images(tif) as raw:
        assert max(band.size for band in raw.read(0)) <= BAND_PIXELS
    same(load(tif), [image])
    crop = (slice(7, 290), slice(9000, 9100))
    same(load(tif, crop=crop), [image[crop]])


def test_a_crop_decodes_only_its_tiles(tif):
    image = noise(64, 64)
    imwrite(tif, image, tile=(32, 32), compression="zlib")
    tif.write_bytes(tif.read_bytes()[:-100] + bytes(100))
    same(load(tif, crop=(slice(0, 64), slice(0, 32))), [image[:, :32]])
    with pytest.raises(HudlsError, match="damaged"):
        load(tif)


@pytest.mark.parametrize("layout", ["subifds", "pages", "thumbnail first", "unmarked thumbnail"])
def test_pyramids_and_thumbnails(tif, layout):
    image = noise(128, 160)
    with tifffile.TiffWriter(tif, ome=layout == "subifds") as writer:
        if layout == "thumbnail first":
            writer.write(noise(16, 20, 3, dtype="u1"), subfiletype=1, metadata=None)
        writer.write(image, **({"subifds": 1} if layout == "subifds" else {"metadata": None}))
        if layout in ("subifds", "pages"):
            writer.write(image[::2, ::2], subfiletype=1, metadata=None)
        if layout == "unmarked thumbnail":
            writer.write(noise(20, 25, 3, dtype="u1"), metadata=None)
    same(load(tif), [image])


def test_a_shape_record_left_by_an_earlier_program(tif):
    Image.fromarray(noise(20, 30)).save(tif, description='{"shape": [47, 61]}')
    same(load(tif), [noise(20, 30)])


def test_unknown_compression(tif):
    imwrite(tif, noise(20, 30), compression="zlib")
    set_tags(tif, Compression=60123)
    with pytest.raises(HudlsError, match="without compression"):
        load(tif)


@pytest.fixture
def ome_set(tmp_path):
    film = noise(3, 12, 14)
    links = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="t{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(3)
    )
    for t, frame in enumerate(film):
        xml = (
            '<?xml version="1.0"?>'
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{t}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="14" '
            f'SizeY="12" SizeZ="1" SizeC="1" SizeT="3">{links}</Pixels></Image></OME>'
        )
        imwrite(tmp_path / f"t{t}.ome.tif", frame, description=xml, metadata=None, ome=False)
    return film


def test_an_ome_set_is_read_once_whichever_files_are_named(tmp_path, ome_set):
    same(load(tmp_path / "t1.ome.tif"), ome_set)
    same(load(tmp_path), ome_set)


def test_an_ome_set_with_a_file_missing_or_cut(tmp_path, ome_set):
    last = tmp_path / "t2.ome.tif"
    last.write_bytes(last.read_bytes()[:-50])
    with pytest.raises(HudlsError, match=r"cut short|lacks"):
        load(tmp_path / "t0.ome.tif")
    last.unlink()
    with pytest.raises(HudlsError, match=r"lacks t2\.ome\.tif"):
        load(tmp_path / "t0.ome.tif")


def test_bands_of_different_frames_can_be_read_together(tif):
    film = noise(2, 700, 800)
    imwrite(tif, film, compression="zstd")
    with open_images(tif, ReadOptions()) as raw:
        pairs = list(zip(raw.read(0), raw.read(1), strict=True))
    same(np.concatenate(pairs, axis=1), film)
