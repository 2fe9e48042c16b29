"""`render`: tables of coordinates to images."""

import io
import math
from pathlib import Path

import numpy as np
import pytest
from conftest import arrays_in


@pytest.fixture
def render(hudls):
    def run(table, *options, status=0):
        Path("table.csv").write_text(table.replace(" ", "\n") + "\n")
        result = hudls("render", "table.csv", *options, status=status)
        return (np.load(io.BytesIO(result.stdout))["image"] if status == 0 else None), result.stderr

    return run


def centroid(image):
    return [float((image * (x + 0.5)).sum() / image.sum()) for x in np.indices(image.shape)]


@pytest.mark.parametrize(
    ("size", "pattern", "both", "only_render"),
    [
        ("70x50", "rsa --width 3.5,8 --weights 1,2", "", ""),
        ("70x50", "poisson --width 6 --frames 3", "--shape gaussian --blur 1 --intensity 2", ""),
        ("70x50", "einstein --width 4,7 --weights 1,1 --spacing 10", "--shape square", "--pixelated"),
        ("70x50", "poisson --width 7", "--central-pixel", "--pixelated"),
        ("70x50", "poisson", "--shape rect --width 2.5x9", ""),
        ("70x50", "multinomial", "", ""),
        ("500", "rsa --width 4.5", "", ""),
        ("20x22x24", "shuffled --width 4.5", "", ""),
    ],
)
def test_the_centres_of_a_simulation_give_back_its_image(hudls, size, pattern, both, only_render):
    shared = ("--size", size, *both.split())
    hudls("simulate", *pattern.split(), *shared, "-o", "centres.csv", "-o", "simulated.npz")
    hudls("render", "centres.csv", *shared, *only_render.split(), "--periodic", "-o", "rendered.npz")
    np.testing.assert_allclose(
        arrays_in("rendered.npz")["image"], arrays_in("simulated.npz")["image"], atol=1e-6
    )


@pytest.mark.parametrize("size", ["diameter,6", "radius,3", f"area,{9 * math.pi}"])
def test_a_particle_keeps_its_volume_and_its_sub_pixel_position(render, size):
    heading, value = size.split(",")
    image, said = render(f"x,y,{heading} 10.3,5.85,{value}", "--size", "40x30", "--scale", 2)
    assert image.shape == (1, 30, 40)
    assert image.sum() == pytest.approx(36 * math.pi, rel=1e-6)
    assert centroid(image[0]) == pytest.approx([11.7, 20.6], abs=2e-3)
    assert said == f"hudls: note: table.csv: read the columns x, y, {heading}\n"


def test_a_central_pixel_covers_from_i_to_i_plus_one(render):
    image, _ = render("x,y,area 3,1.999,7 0,0,2", "--size", "5x4", "--central-pixel")
    assert (image[0, 1, 3], image[0, 0, 0], image.sum()) == pytest.approx((7, 2, 9))


def test_without_sizes_particles_are_points(render):
    image, said = render("x,y,mass,size 3,1,500,2.2 0.5,4.5,600,2.1")
    assert np.argwhere(image[0]).tolist() == [[1, 3], [4, 0]]
    assert image.shape == (1, 5, 4)
    assert "each particle is a point" in said


def test_the_default_size_holds_the_particles_even_at_negative_coordinates(render):
    image, said = render("x,y -7.5,3 20,12.25", "--width", 5)
    assert image.shape == (1, 15, 33)
    assert image.sum() == pytest.approx(2 * math.pi * 2.5**2)
    assert "10 along x" in said
    assert "the image is 33x15" in said


def test_what_misses_the_image_is_reported(render):
    table = "x,y 0,10 10,10 50,10 10,-40"
    image, said = render(table, "--width", 4, "--size", "20x20")
    assert image.sum() == pytest.approx(1.5 * 4 * math.pi)
    assert "warning: 2 of 4 particles are centred outside 20x20" in said
    assert "cut off 25% of the particles' volume" in said
    image, said = render(table, "--width", 4, "--size", "20x20", "--periodic")
    assert image.sum() == pytest.approx(4 * 4 * math.pi)
    assert "warning" not in said and "cut off" not in said


def test_only_periodic_images_are_measured_as_periodic(hudls):
    from hudls_cli.results.archives import read_stack

    for options, periodic in (((), False), (("--periodic",), True)):
        hudls("render", "-", "--size", "9x9", *options, "-o", "a.npz", stdin=b"x,y\n1,2\n")
        assert read_stack("a.npz").periodic == periodic


def test_an_empty_margin_is_warned_of(render):
    rows = " ".join(f"{x},{y}" for x, y in np.random.default_rng(0).uniform(0, 100, (500, 2)))
    assert "span only 50% of the image along x" in render(f"x,y {rows}", "--size", "200x100")[1]
    assert "warning" not in render(f"x,y {rows}", "--size", "100x100")[1]


def test_frames_come_in_order_whatever_the_order_of_the_rows(render):
    image, said = render("frame,x,y,area 7,1,1,3 2,2,2,1 7,3,3,4 3,0,0,2", "--central-pixel")
    assert image.sum((1, 2)) == pytest.approx([1, 2, 7])
    assert "only 3 of the frames 2 to 7" in said


def test_the_options_sizes_come_before_the_tables(render):
    Path("sizes.csv").write_text("diameter\n2\n4\n")
    table = "x,y,diameter 5,5,1 15,5,1"
    image, said = render(table, "--shape", "square", "--width-table", "sizes.csv")
    assert (image[0, :, :10].sum(), image[0, :, 10:].sum()) == pytest.approx((4, 16))
    assert "are not used" in said
    assert "2 sizes and table.csv has 1" in render("x,y 5,5", "--width-table", "sizes.csv", status=1)[1]


@pytest.mark.parametrize(
    ("table", "options", "status", "message"),
    [
        ("x,y 1,2", "--scale 0", 2, "--scale must be positive"),
        ("x,y 1,2", "--periodic", 2, "needs --size"),
        ("x,y 1,2", "--width 2,3 --weights 1,1", 2, "diameter column"),
        ("x,y 1,2", "--pixelated --width 3 --blur 1", 2, "on the grid"),
        ("x,y 1,2", "--pixelated --width 2.5", 1, "whole widths"),
        ("x,y 1,2", "--size 9x9x9", 1, "give it 2 numbers"),
        ("x,y 1,2", "--shape disk", 1, "give --width"),
        ("x,y 100,200", "--size 9x9", 1, "every particle of table.csv lies outside"),
        ("x,y 1e9,2e9", "", 1, "give --scale or --size"),
        ("x,y 1e200,2", "--scale 1e200", 1, "too large"),
        ("x,y 1e30,2", "--scale 1e300", 1, "finite"),
        ("x,y,radius 1e-6,2e-6,1e-7", "", 1, "check --scale"),
    ],
)
def test_what_cannot_be_drawn_is_refused(render, table, options, status, message):
    assert message in render(table, *options.split(), status=status)[1]
