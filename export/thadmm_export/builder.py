"""A small vocabulary for writing ONNX graphs, and the parts that all of them share."""

from collections.abc import Mapping, Sequence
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
Shapes = Mapping[str, Sequence[int]]  # by a tensor's name, without the batch

# Added to what is divided by, which a snapshot of unit energy keeps far above it, or at zero.
TINY = 1e-20
_SMALLEST = float(np.finfo(np.float32).smallest_normal)


def real_form(matrix: NDArray[Any]) -> NDArray[np.float64]:
    """R with R @ [re x; im x] = [re; im] of `matrix` @ x. Leading axes are a stack of matrices."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def parts_apart(size: int) -> NDArray[np.float64]:
    """The permutation from `size` (real, imaginary) pairs to [re; im]."""
    return np.eye(2 * size)[np.r_[0 : 2 * size : 2, 1 : 2 * size : 2]]


class GraphBuilder:
    """Collects nodes. A tensor is its name; an array among the inputs becomes a constant."""

    def __init__(self, description: Description) -> None:
        self.description = description
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[tuple[str, tuple[int, ...], bytes], TensorProto] = {}

    def op(self, kind: str, *inputs: str | ArrayLike, output: str = "", **attributes: Any) -> str:
        """Add a node and return its output, whose name is made up unless it is given."""
        outputs = [output or f"{kind.lower()}{len(self._nodes)}"]
        return self._add(kind, inputs, outputs, attributes)[0]

    def ops(self, count: int, kind: str, *inputs: str | ArrayLike, **attributes: Any) -> list[str]:
        """Add a node that has `count` outputs."""
        outputs = [f"{kind.lower()}{len(self._nodes)}_{i}" for i in range(count)]
        return self._add(kind, inputs, outputs, attributes)

    def _add(
        self, kind: str, inputs: Sequence[Any], outputs: list[str], attributes: dict[str, Any]
    ) -> list[str]:
        names = [x if isinstance(x, str) else self._constant(x) for x in inputs]
        self._nodes.append(helper.make_node(kind, names, outputs, **attributes))
        return outputs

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

    def inline(self, graph: onnx.GraphProto, x: str) -> str:
        """Add the nodes of another `graph` of one input, which is `x`, and return its output."""
        names = {t.name: self._constant(numpy_helper.to_array(t)) for t in graph.initializer}
        names |= {"": "", graph.input[0].name: x}
        for node in graph.node:
            attributes = {a.name: helper.get_attribute_value(a) for a in node.attribute}
            inputs = [names[name] for name in node.input]
            outputs = self.ops(len(node.output), node.op_type, *inputs, **attributes)
            names.update(zip(node.output, outputs, strict=True))
        return names[graph.output[0].name]

    def reshape(self, x: str, *shape: int) -> str:
        """`x` in another `shape`, whose -1 takes the batch."""
        return self.op("Reshape", x, shape)

    def sum(self, *terms: tuple[Any, str]) -> str:
        """The tensors, each times its weight."""
        total, *others = (
            x if np.all(w == 1) else self.op("Mul", x, np.float64(w)) for w, x in terms if np.any(w)
        )
        for other in others:
            total = self.op("Add", total, other)
        return total

    def power(self, u: Pair) -> str:
        """|u|^2."""
        return self.op("Add", *(self.op("Mul", part, part) for part in u))

    def times_j(self, x: str, size: int, axis: int = 0) -> str:
        """j x, for `size` (real, imaginary) pairs along the first of two axes, or along the last."""
        crossed = self.op("Gather", x, np.arange(2 * size) ^ 1, axis=axis)
        return self.op("Mul", crossed, np.resize([-1.0, 1.0], 2 * size if axis else (2 * size, 1)))

    def arcsine(self, x: str) -> str:
        """In radians, and held at its ends."""
        return self.op("Asin", self.op("Clip", x, -1.0, 1.0))

    def over_peak(self, rows: str) -> tuple[str, str]:
        """Each of the `rows` over its largest value, so that no square overflows; and that (B, 1)."""
        peak = self.op("Max", self.op("ReduceMax", self.op("Abs", rows), axes=[1]), _SMALLEST)
        return self.op("Div", rows, peak), peak

    def over_norm(self, rows: str) -> tuple[str, str]:
        """The `rows` at unit norm, or zero, and their norm (B, 1)."""
        norm = self.op("Add", self.op("ReduceL2", rows, axes=[1]), 1e-30)
        return self.op("Div", rows, norm), norm

    def finish(
        self, inputs: Shapes, outputs: Shapes, batch: int | None = None, **metadata: str
    ) -> onnx.ModelProto:
        """The model. Its tensors are float32, but for one named "counts"."""

        def declared(name: str, shape: Sequence[int]) -> onnx.ValueInfoProto:
            kind = TensorProto.INT64 if name == "counts" else TensorProto.FLOAT
            return helper.make_tensor_value_info(name, kind, [batch or "batch", *shape])

        ins, outs = ([declared(*item) for item in end.items()] for end in (inputs, outputs))
        model = helper.make_model(
            helper.make_graph(self._nodes, "thadmm", ins, outs, list(self._constants.values())),
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="thadmm",
        )
        helper.set_model_props(model, {METADATA_KEY: self.description.to_json(), **metadata})
        return model

    def finish_spectrum(self, **metadata: str) -> onnx.ModelProto:
        """The model from "snapshots" to "spectrum"."""
        grid = self.description.grid
        inputs, outputs = {"snapshots": [grid.array.size, 2]}, {"spectrum": [grid.size, 2]}
        return self.finish(inputs, outputs, None, **metadata)
