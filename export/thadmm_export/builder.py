"""A small vocabulary for writing ONNX graphs, and the parts that both forms share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike, NDArray
from onnx import TensorProto, helper, numpy_helper

from thadmm.models.description import METADATA_KEY, Description

# Old on purpose: every maintained runtime loads them.
OPSET = 13
IR_VERSION = 7

Pair = Sequence[str]  # the real and the imaginary part


def real_form(matrix: NDArray[Any]) -> NDArray[np.float64]:
    """R with [re x, im x] @ R = [re, im] of `matrix` @ x, for x as a row."""
    t = matrix.T
    return np.block([[t.real, t.imag], [-t.imag, t.real]])


class GraphBuilder:
    """Collects nodes. A tensor is its name; an array among the inputs becomes a constant."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[tuple[str, tuple[int, ...], bytes], TensorProto] = {}

    def op(self, kind: str, *inputs: str | ArrayLike, **attributes: Any) -> str:
        """Add a node and return its output."""
        names = [x if isinstance(x, str) else self._constant(x) for x in inputs]
        output = f"{kind.lower()}{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, names, [output], **attributes))
        return output

    def _constant(self, value: ArrayLike) -> str:
        array = np.asarray(value)
        if array.dtype.kind == "f":
            # Rounding dust in place of exact zeros would breed denormals, which are slow.
            array = np.where(np.abs(array) < 1e-13 * np.abs(array).max(), 0, array).astype(
                np.float32
            )
        key = array.dtype.str, array.shape, array.tobytes()
        if key not in self._constants:
            self._constants[key] = numpy_helper.from_array(array, f"c{len(self._constants)}")
        return str(self._constants[key].name)

    def normalised_input(self) -> tuple[str, str, NDArray[np.float64]]:
        """The snapshots at unit norm (B, 2M), their norm (B, 1), and the permutation that takes the
        first to [re y, im y], for the caller to fold into its weights."""
        m = self._description.grid.array.size
        y = self.op("Flatten", "snapshots")
        norm = self.op("Add", self.op("ReduceL2", y, axes=[1]), 1e-30)
        to_planar = np.eye(2 * m)[:, np.r_[0 : 2 * m : 2, 1 : 2 * m : 2]]
        return self.op("Div", y, norm), norm, to_planar

    def magnitude(self, u: Pair) -> str:
        """|u|."""
        return self.op("Sqrt", self.op("Add", *(self.op("Mul", part, part) for part in u)))

    def gain(self, magnitude: str, beta: float, slope: float = 1.0) -> str:
        """clip(slope * (1 - beta / |u|), 0, 1), the factor by which a threshold shrinks u."""
        # The network is homogeneous: a lower threshold stands in for a higher input level.
        about = self._description
        beta /= about.level * math.sqrt(about.grid.array.size)
        inverse = self.op("Reciprocal", magnitude)
        return self.op("HardSigmoid", inverse, alpha=-float(slope * beta), beta=float(slope))

    def finish(self, *planar: str) -> onnx.ModelProto:
        """The model whose spectrum is `planar` side by side: all real parts, then all imaginary."""
        grid = self._description.grid
        stacked = self.op("Reshape", self.op("Concat", *planar, axis=1), [-1, 2, grid.size])
        self._nodes.append(helper.make_node("Transpose", [stacked], ["spectrum"], perm=[0, 2, 1]))
        graph = helper.make_graph(
            self._nodes,
            "thadmm",
            [
                helper.make_tensor_value_info(
                    "snapshots", TensorProto.FLOAT, ["batch", grid.array.size, 2]
                )
            ],
            [helper.make_tensor_value_info("spectrum", TensorProto.FLOAT, ["batch", grid.size, 2])],
            list(self._constants.values()),
        )
        model = helper.make_model(
            graph,
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="thadmm",
        )
        helper.set_model_props(model, {METADATA_KEY: self._description.to_json()})
        return model
