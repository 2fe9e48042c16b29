"""Each study takes `quick`, and gives rows."""

from validation import (
    auto_calibration,
    comparisons,
    error_bars,
    exponents,
    false_claims,
    regions,
    segmentation,
    verdicts,
)

STUDIES = {
    "errors": error_bars.error_study,
    "finite-size": error_bars.finite_size_study,
    "verdicts": verdicts.study,
    "exponents": exponents.study,
    "false-claims": false_claims.study,
    "comparisons": comparisons.study,
    "calibration": auto_calibration.study,
    "scenes": segmentation.scene_study,
    "spots": segmentation.spot_study,
    "lattices": segmentation.lattice_study,
    "micrographs": segmentation.micrograph_study,
    "regions": regions.study,
}
