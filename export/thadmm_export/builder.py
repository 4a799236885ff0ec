"""Arithmetic that writes an ONNX graph, and the parts that all graphs share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike, NDArray
from onnx import TensorProto, helper, numpy_helper

from thadmm.models.description import METADATA_KEY, Description

# Old on purpose: every maintained runtime loads them.
OPSET = 13
IR_VERSION = 7

Pair = Sequence["Tensor"]  # the real and the imaginary part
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


def _operator(kind: str, reflected: bool = False) -> Callable[["Tensor", Any], "Tensor"]:
    def apply(x: "Tensor", other: Any) -> "Tensor":
        other = other if isinstance(other, Tensor) else np.asarray(other, float)
        if kind == "Mul" and np.all(other == 1):
            return x
        return op(kind, other, x) if reflected else op(kind, x, other)

    return apply


@dataclass(frozen=True, eq=False)
class Tensor:
    """A value in a graph. A number or an array beside it becomes a constant; a factor of 1 is dropped."""

    graph: "GraphBuilder"
    name: str

    __array_ufunc__ = None  # NumPy then leaves `array * tensor` to this class.
    __add__ = __radd__ = _operator("Add")
    __mul__ = __rmul__ = _operator("Mul")
    __sub__, __rsub__ = _operator("Sub"), _operator("Sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("Div"), _operator("Div", reflected=True)
    __matmul__, __rmatmul__ = _operator("MatMul"), _operator("MatMul", reflected=True)
    __lt__, __gt__, __ge__ = _operator("Less"), _operator("Greater"), _operator("GreaterOrEqual")

    def reshape(self, *shape: int) -> "Tensor":
        """In another `shape`, whose -1 takes the batch."""
        return op("Reshape", self, shape)

    def take(self, indices: ArrayLike, axis: int | None = None) -> "Tensor":
        """The entries at `indices` along the first axis, or along `axis`."""
        return op("Gather", self, indices, axis=axis)


def op(kind: str, *inputs: Tensor | ArrayLike, output: str = "", **attributes: Any) -> Tensor:
    """Any ONNX operator with one output, whose name is made up unless it is given."""
    graph = next(x.graph for x in inputs if isinstance(x, Tensor))
    return graph.ops(1, kind, *inputs, output=output, **attributes)[0]


def weighted(*terms: tuple[Any, Tensor]) -> Tensor:
    """The sum of the tensors, each times its weight. One whose weight is 0 adds no node."""
    first, *others = (x * weight for weight, x in terms if np.any(weight))
    return sum(others, first)


def power(u: Pair) -> Tensor:
    """|u|^2."""
    return u[0] * u[0] + u[1] * u[1]


def times_j(x: Tensor, size: int, axis: int = 0) -> Tensor:
    """j x, for `size` (real, imaginary) pairs along the first of two axes, or along the last."""
    signs = np.resize([-1, 1], 2 * size if axis else (2 * size, 1))
    return x.take(np.arange(2 * size) ^ 1, axis) * signs


def arcsine(x: Tensor) -> Tensor:
    """In radians, and held at its ends."""
    return op("Asin", op("Clip", x, -1.0, 1.0))


def ones_where(condition: Tensor) -> Tensor:
    """1 or 0, as a factor for finite values. ONNX Runtime's Where is slow."""
    return op("Cast", condition, to=TensorProto.FLOAT)


def over_peak(rows: Tensor) -> tuple[Tensor, Tensor]:
    """Each of the `rows` over its largest value, so that no square overflows; and that (B, 1)."""
    peak = op("Max", op("ReduceMax", op("Abs", rows), axes=[1]), _SMALLEST)
    return rows / peak, peak


def over_norm(rows: Tensor) -> tuple[Tensor, Tensor]:
    """The `rows` at unit norm, or zero, and their norm (B, 1)."""
    norm = op("ReduceL2", rows, axes=[1]) + 1e-30
    return rows / norm, norm


class GraphBuilder:
    """Collects the nodes and constants of one graph. `snapshots` is its input."""

    def __init__(self, description: Description) -> None:
        self.description, self.snapshots = description, Tensor(self, "snapshots")
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[tuple[str, tuple[int, ...], bytes], TensorProto] = {}

    def ops(
        self, count: int, kind: str, *inputs: Any, output: str = "", **attributes: Any
    ) -> list[Tensor]:
        """Add a node that has `count` outputs. An array among the `inputs` becomes a constant."""
        stem = output or f"{kind.lower()}{len(self._nodes)}"
        outputs = [f"{stem}_{i}" for i in range(count)] if count > 1 else [stem]
        names = [(x if isinstance(x, Tensor) else self.constant(x)).name for x in inputs]
        self._nodes.append(helper.make_node(kind, names, outputs, **attributes))
        return [Tensor(self, name) for name in outputs]

    def constant(self, value: ArrayLike) -> Tensor:
        """Floats become float32, and equal constants are stored once."""
        array = np.asarray(value)
        if array.dtype.kind == "f":
            # Rounding dust in place of exact zeros would breed denormals, which are slow.
            dust = np.abs(array) < 1e-13 * np.abs(array).max()
            array = np.where(dust, 0, array).astype(np.float32)
        key = array.dtype.str, array.shape, array.tobytes()
        if key not in self._constants:
            self._constants[key] = numpy_helper.from_array(array, f"c{len(self._constants)}")
        return Tensor(self, self._constants[key].name)

    def inline(self, graph: onnx.GraphProto, x: Tensor) -> Tensor:
        """Add the nodes of another `graph` of one input, which is `x`, and return its output."""
        names = {t.name: self.constant(numpy_helper.to_array(t)) for t in graph.initializer}
        names |= {"": Tensor(self, ""), graph.input[0].name: x}
        for node in graph.node:
            attributes = {a.name: helper.get_attribute_value(a) for a in node.attribute}
            inputs = [names[name] for name in node.input]
            outputs = self.ops(len(node.output), node.op_type, *inputs, **attributes)
            names.update(zip(node.output, outputs, strict=True))
        return names[graph.output[0].name]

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
