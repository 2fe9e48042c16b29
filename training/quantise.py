"""The trained network in whole numbers, which is over twice as quick (Jacob and others 2018)."""

from pathlib import Path

import numpy as np
import onnx
from onnxruntime import quantization

from training.layouts import layout
from training.looks import example

_SCENES, _SIDE = 128, 112


class _Scenes(quantization.CalibrationDataReader):
    """Drawn scenes, on which each layer's range is measured."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._images = (example(rng, layout(seed, index), _SIDE, hard=True)[0] for index in range(_SCENES))

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(({"image": image[None].astype(np.float32)} for image in self._images), None)


def quantise(trained: Path, output: Path, seed: int) -> None:
    """The first and last layers stay as they are, since they set where an outline lies."""
    layers = [node.name for node in onnx.load(trained).graph.node if node.op_type == "Conv"]
    quantization.quantize_static(
        trained,
        output,
        _Scenes(seed),
        op_types_to_quantize=["Conv", "Relu", "Add", "Resize"],
        nodes_to_exclude=[layers[0], layers[-1]],
        per_channel=True,
        # Weights of 7 bits cannot overflow on processors without VNNI, so that all give the same sums.
        reduce_range=True,
        activation_type=quantization.QuantType.QUInt8,
        weight_type=quantization.QuantType.QInt8,
        calibrate_method=quantization.CalibrationMethod.Percentile,
        extra_options={"CalibPercentile": 99.999},
    )
