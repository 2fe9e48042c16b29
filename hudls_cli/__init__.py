"""Hyperuniformity disorder length spectroscopy.

>>> import hudls_cli as hudls
>>> points = np.random.default_rng(1).uniform(0, 100, (5000, 2))
>>> result = hudls.run(points, unit="um", box=[(0, 100), (0, 100)])
>>> result.measured_count, round(result.number_density, 6)
(5000, 0.5)

The names in `__all__` are the public API. Each is imported when it is first used, so that the command line
starts quickly.
"""

from types import FunctionType
from typing import TYPE_CHECKING, Any

from hudls_cli.base.version import __version__ as __version__

if TYPE_CHECKING:
    from hudls_cli.analysis.density import Density as Density
    from hudls_cli.analysis.spectrum import Spectrum as Spectrum
    from hudls_cli.analysis.spectrum import spectrum as spectrum
    from hudls_cli.base.errors import HudlsError as HudlsError
    from hudls_cli.base.errors import HudlsWarning as HudlsWarning
    from hudls_cli.base.errors import UsageError as UsageError
    from hudls_cli.batch.compare import compare as compare
    from hudls_cli.calibration.normalize import normalize as normalize
    from hudls_cli.data.pattern import Particles as Particles
    from hudls_cli.data.stack import Stack as Stack
    from hudls_cli.formats.images import ReadOptions as ReadOptions
    from hudls_cli.formats.images import open_images as open_images
    from hudls_cli.geometry.particles import Mixture as Mixture
    from hudls_cli.measure.measurement import Measurement as Measurement
    from hudls_cli.measure.variance import variance as variance
    from hudls_cli.results.archives import load as load
    from hudls_cli.results.export import save as save
    from hudls_cli.segment.find import find_particles as find_particles
    from hudls_cli.simulation.camera import Camera as Camera
    from hudls_cli.simulation.render import render as render
    from hudls_cli.simulation.simulate import simulate as simulate
    from hudls_cli.steps.measured import measure_particles as measure_particles
    from hudls_cli.steps.run import density as density
    from hudls_cli.steps.run import run as run
    from hudls_cli.studies.study import Study as Study
    from hudls_cli.theory import closed_forms as closed_forms
    from hudls_cli.theory.baseline import Baseline as Baseline
    from hudls_cli.theory.prediction import Prediction as Prediction
    from hudls_cli.theory.prediction import predict as predict

_EXPORTS = {
    "analysis.density": ["Density"],
    "steps.run": ["density", "run"],
    "analysis.spectrum": ["Spectrum", "spectrum"],
    "batch.compare": ["compare"],
    "studies.study": ["Study"],
    "calibration.normalize": ["normalize"],
    "base.errors": ["HudlsError", "HudlsWarning", "UsageError"],
    "results.archives": ["load"],
    "results.export": ["save"],
    "formats.images": ["ReadOptions", "open_images"],
    "geometry.particles": ["Mixture"],
    "measure.measurement": ["Measurement"],
    "measure.variance": ["variance"],
    "simulation.camera": ["Camera"],
    "simulation.render": ["render"],
    "simulation.simulate": ["simulate"],
    "data.pattern": ["Particles"],
    "segment.find": ["find_particles"],
    "data.stack": ["Stack"],
    "theory": ["closed_forms"],
    "theory.baseline": ["Baseline"],
    "steps.measured": ["measure_particles"],
    "theory.prediction": ["Prediction", "predict"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from hudls_cli.base.keywords import for_python

    found = getattr(__import__(f"{__name__}.{_HOMES[name]}", fromlist=[name]), name)
    if isinstance(found, FunctionType):
        found = for_python(found)
        found.__module__ = __name__
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
