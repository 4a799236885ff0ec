"""How many floating-point operations a network takes per snapshot, on each engine."""

import math

import onnx

from thadmm.models.catalogue import model_path
from thadmm.models.layers import Layers
from thadmm.spectra.transform import transform_of

# Per bin: the filter's sums and products (12), the magnitude (5), and the threshold with its test (7).
_ALONG_A_ROW = 24
# What the rows above and below add to the filter and the threshold.
_ACROSS_ROWS = 9


def network_flops(model: str) -> int:
    """In the graph's matrix products, for a batch of one."""
    file = onnx.load(model_path(model))
    file.graph.input[0].type.tensor_type.shape.dim[0].dim_value = 1
    graph = onnx.shape_inference.infer_shapes(file).graph
    shapes = {tensor.name: list(tensor.dims) for tensor in graph.initializer} | {
        tensor.name: [axis.dim_value for axis in tensor.type.tensor_type.shape.dim]
        for tensor in graph.value_info
    }
    products = (node for node in graph.node if node.op_type in ("MatMul", "Gemm"))
    return sum(2 * shapes[n.input[0]][-1] * math.prod(shapes[n.output[0]]) for n in products)


def fused_flops(layers: Layers) -> int:
    """In the fused kernel's passes over the bins. What depends on the data is left out.

    The transform takes four multiply-adds per position for each two bins of a row, and on a plane four
    more per height for each bin.
    """
    grid, transform = layers.distinct.grid, transform_of(layers.distinct)
    per_layer = 4 * transform["positions"] * grid.columns + _ALONG_A_ROW * grid.size
    if grid.rows > 1:
        per_layer += (8 * transform["heights"] + _ACROSS_ROWS) * grid.size
    return per_layer * len(layers.layers)
