"""The quick part of `make validate`."""

import pytest
from validation.segmentation import LABELLED
from validation.studies import STUDIES


@pytest.mark.parametrize("name", STUDIES)
def test_the_quick_study_meets_its_targets(name):
    if name in ("micrographs", "lattices") and not LABELLED.is_dir():
        pytest.skip("the real images in ../shared are absent")
    rows = [row for row in STUDIES[name](quick=True) if row.passed is not None]
    assert rows
    assert [row for row in rows if not row.passed] == []
