"""Options read back what was written, and refuse the rest as wrong usage."""

import math

import click
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hudls_cli.cli.options import NUMBER, NUMBERS, SIZE, Parsed
from hudls_cli.data.stack import size_text

FIT = Parsed("fit")
finite = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=3).map(tuple))
def test_sizes(shape):
    assert SIZE(size_text(shape)) == shape
    assert size_text(shape).split("x")[0] == str(shape[-1])


@given(st.lists(finite, min_size=1).map(tuple))
def test_lists(numbers):
    assert NUMBERS(",".join(map(repr, numbers))) == numbers


@given(st.floats(0, 1e6), st.floats(1e-3, 1e6))
def test_ranges(low, span):
    assert FIT(f"{low}:{low + span}") == (low, low + span)
    assert (FIT(f"{low}:"), FIT(f":{span}")) == ((low, math.inf), (0, span))


@pytest.mark.parametrize("kind", [NUMBER, NUMBERS, SIZE, FIT])
@given(st.text("0123456789x,:.-e naif×", max_size=9) | st.sampled_from(["nan", "1,inf", "nan:1", "0x4"]))
def test_any_text_is_read_as_numbers_or_refused(kind, text):
    try:
        value = kind(text)
    except click.BadParameter as error:
        assert repr(text) in error.message
    else:
        numbers = value if isinstance(value, tuple) else (value,)
        assert all(map(math.isfinite, numbers[:1] if kind is FIT else numbers))
