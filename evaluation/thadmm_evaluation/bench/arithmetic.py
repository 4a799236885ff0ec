"""How many floating-point operations a network takes per snapshot, on each engine."""

import math

import onnx

from thadmm.models.catalogue import model_path
from thadmm.models.layers import Layers
from thadmm.spectra.transform import transform_of

# Per bin: the filter's sums and products (12), the magnitude (5), and the bar with its test (7).
_ALONG_A_ROW = 24
# What the rows above and below add to the filter and the bar.
_ACROSS_ROWS = 9


def network_flops(model: str) -> int:
    """In the graph's matrix products."""
    graph = onnx.load(model_path(model)).graph
    sizes = {tensor.name: math.prod(tensor.dims) for tensor in graph.initializer}
    products = (node for node in graph.node if node.op_type in ("MatMul", "Gemm"))
    return sum(2 * sizes.get(node.input[1], 0) for node in products)


def fused_flops(layers: Layers) -> int:
    """In the fused kernel's passes over the bins. What depends on the data is left out.

    The transform takes four multiply-adds per place for each two bins of a row, and on a plane four
    more per height for each bin.
    """
    grid, transform = layers.places.grid, transform_of(layers.places)
    per_layer = 4 * transform["places"] * grid.columns + _ALONG_A_ROW * grid.size
    if grid.rows > 1:
        per_layer += (8 * transform["heights"] + _ACROSS_ROWS) * grid.size
    return per_layer * len(layers.layers)
