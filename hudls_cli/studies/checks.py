"""What would make a comparison meaningless, or mean something else than it seems to."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.geometry.windows import Floats
from hudls_cli.studies.curves import Sample, mean_of, variance_of
from hudls_cli.studies.pooling import student

# A density or a pixel size differs if it does by this factor, and a density also beyond chance at this level.
_UNLIKE, _LEVEL = 1.1, 0.01


def check_alike(samples: Sequence[Sample]) -> None:
    """R must mean the same in every sample, and no sample may count twice."""
    kinds, weights, seen = {}, {}, dict[bytes, Sample]()
    for each in samples:
        m, history = each.spectrum.measurement, each.spectrum.history
        what = "a field" if m.particle_info.is_field else "particles"
        kinds[f"{what} in {m.window.dim}D {m.window.kind} windows"] = each.name
        if weight := (history.options("segment") or history.options("coordinates")).get("weight"):
            weights["equally" if weight == "equal" else f"by {weight}"] = each.name
        if (twin := seen.setdefault(each.spectrum.ratio.tobytes(), each)) is not each:
            cause = f"it is the same sample as {twin.name}, and counts twice; give each once"
            report.warn("repeated_sample", cause, each.name)
    if len(kinds) > 1:
        found = ", and ".join(f"{name} has {kind}" for kind, name in kinds.items())
        raise HudlsError(f"{found}, so their R cannot be compared; analyse them alike, or apart")
    if len(weights) > 1:
        found = ", and ".join(f"{name} is weighted {how}" for how, name in weights.items())
        report.warn("unlike_weights", f"{found}, which alone changes R; give --weight equal for all")


def check_confounders(
    samples: Sequence[Sample], groups: Sequence[str], members: NDArray[np.bool_], densities: Floats, unit: str
) -> None:
    """Groups may differ in R(L) only because their particles are closer, or were seen more sharply."""

    def extremes(values: Floats) -> tuple[int, int, Floats] | None:
        means = np.exp(mean_of(np.log(np.where(members, values, math.nan).T)))
        if np.isfinite(means).sum() < 2 or np.nanmax(means) < _UNLIKE * np.nanmin(means):
            return None
        return int(np.nanargmin(means)), int(np.nanargmax(means)), means

    measurements = [each.spectrum.measurement for each in samples]
    if found := extremes(densities):
        low, high, means = found
        logs, counts = (
            np.log(np.where(members[[low, high]], densities, math.nan).T),
            members[[low, high]].sum(1),
        )
        # One sample's count scatters at least as a random pattern's would.
        alone = mean_of(
            1 / np.where(members[[low, high]], [s.spectrum.measured_count for s in samples], np.nan).T
        )
        error = np.sqrt((np.where(counts > 1, variance_of(logs), alone) / counts).sum())
        if math.log(means[high] / means[low]) > student(counts.sum() - 2 or math.inf, _LEVEL) * error:
            report.warn(
                "unlike_density",
                f"{groups[high]} is {means[high] / means[low]:.3g} times as dense as {groups[low]}, which "
                "alone shifts R(L) along L; see whether R(∞) and α differ too",
            )
    sizes = np.array([math.nan if m.unit.of_table else m.unit.size for m in measurements])
    if found := extremes(sizes):
        low, high, means = found
        report.warn(
            "unlike_magnification",
            f"{groups[low]} has pixels of {means[low]:.3g} {unit} and {groups[high]} of {means[high]:.3g}, "
            "so their particles may not be found alike; check the outlines, or use one magnification",
        )
