"""The quantised network with its upsampling spelt as plain copies, which ONNX Runtime makes far quicker."""

from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

# An operator and its attributes. `by` is its second input, and `Concat` joins a tensor to itself.
Step = tuple[str, dict[str, Any]]


def _doubling(channels: int) -> list[Step]:
    """`Resize`. With the channels last, it repeats each pixel and then each row."""
    return [
        ("Transpose", {"perm": [0, 2, 3, 1]}),
        ("Concat", {"axis": 3}),
        ("Reshape", {"by": [0, 0, 1, -1, channels]}),
        ("Concat", {"axis": 2}),
        ("Flatten", {"axis": 3}),
        ("Reshape", {"by": [0, -1, channels]}),
        ("Unsqueeze", {"by": [0]}),
        ("Transpose", {"perm": [0, 3, 1, 2]}),
    ]


def _shuffling(maps: int) -> list[Step]:
    """`DepthToSpace`. It interleaves the columns and then the rows, moving one axis at a time."""
    return [
        ("Unsqueeze", {"by": [0]}),
        ("Reshape", {"by": [2 * maps, 2, 1, 0, 0]}),
        ("Transpose", {"perm": [0, 2, 3, 4, 1]}),
        ("Reshape", {"by": [maps, 2, 0, -1]}),
        ("Transpose", {"perm": [0, 2, 1, 3]}),
        ("Reshape", {"by": [1, maps, -1, 0]}),
    ]


def _chain(graph: onnx.GraphProto, source: str, target: str, steps: list[Step]) -> list[onnx.NodeProto]:
    names, nodes = [source, *(f"{target}/{index}" for index in range(len(steps) - 1)), target], []
    for (kind, given), before, after in zip(steps, names, names[1:], strict=False):
        inputs, attributes = [before] * (2 if kind == "Concat" else 1), dict(given)
        if "by" in attributes:
            inputs.append(f"{after}/by")
            values = np.array(attributes.pop("by"), np.int64)
            graph.initializer.append(numpy_helper.from_array(values, inputs[-1]))
        nodes.append(helper.make_node(kind, inputs, [after], **attributes))
    return nodes


def rewrite(path: Path) -> None:
    """In place. No output changes by a bit."""
    model = onnx.load(path)
    graph, known = model.graph, onnx.shape_inference.infer_shapes(model).graph.value_info
    channels = {each.name: [n.dim_value for n in each.type.tensor_type.shape.dim][1:2] for each in known}
    maker = {node.output[0]: node for node in graph.node}
    nodes = []
    for node in graph.node:
        source = maker.get(node.input[0]) if node.input else None
        if source is not None and source.op_type == "Resize":
            # The whole numbers are copied, as they have one scale before and after.
            whole = maker[source.input[0]].input[0]
            nodes += _chain(graph, whole, node.output[0], _doubling(*channels[whole]))
        elif node.op_type == "DepthToSpace":
            nodes += _chain(graph, node.input[0], node.output[0], _shuffling(channels[node.input[0]][0] // 4))
        else:
            nodes.append(node)
    needed, kept = {each.name for each in graph.output}, list[onnx.NodeProto]()
    for node in reversed(nodes):
        if node.output[0] in needed:
            needed.update(node.input)
            kept.insert(0, node)
    del graph.node[:]
    graph.node.extend(kept)
    onnx.save(model, path)
