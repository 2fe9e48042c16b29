"""The kinds of result, for `isinstance`, without the import of every later step at each step of a pipe.

Nothing can be of a class whose module has not been loaded, so until then a stand-in serves. To make a result,
import its class from its own module.
"""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hudls_cli.analysis.density import Density as Density
    from hudls_cli.analysis.spectrum import Spectrum as Spectrum
    from hudls_cli.data.stack import Stack
    from hudls_cli.measure.measurement import Measurement as Measurement
    from hudls_cli.studies.study import Study as Study
    from hudls_cli.theory.prediction import Prediction as Prediction

    Result = Stack | Measurement | Prediction | tuple[Measurement, Prediction] | Spectrum | Density | Study
else:
    Result = Any
    _HOMES = {
        "Density": "analysis.density",
        "Spectrum": "analysis.spectrum",
        "Measurement": "measure.measurement",
        "Study": "studies.study",
        "Prediction": "theory.prediction",
    }

    class _NotLoaded:
        pass

    def __getattr__(name: str) -> type:
        if name not in _HOMES:
            raise AttributeError(name)
        return getattr(sys.modules.get(f"hudls_cli.{_HOMES[name]}"), name, _NotLoaded)
