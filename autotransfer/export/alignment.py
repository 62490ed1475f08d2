"""`trials.alignment.align` for one person's trials, as the one step of a graph that looks at all of them."""

import numpy as np
import torch
from torch import Tensor

from autotransfer.export.graph import Graph
from autotransfer.export.matrices import inverse_root
from autotransfer.export.tracing import trace
from autotransfer.trials.alignment import RIDGE
from autotransfer.trials.trials import Layout
from autotransfer.trials.wild import ABOVE_MEDIAN, ABOVE_NINE_IN_TEN


def aligned(graph: Graph, trials: str, layout: Layout) -> str:
    """The value `trials`, whitened by their mean covariance."""
    node, axes = graph.node, graph.integers
    x = graph.cast(trials, np.float64)
    x = node("Sub", x, node("ReduceMean", x, axes([2])))
    tame = graph.cast(_is_tame(graph, node("ReduceSum", node("Mul", x, x), axes([1, 2]), keepdims=0)), np.float64)
    shares = node("Unsqueeze", node("Div", tame, node("ReduceSum", tame)), axes([1, 2]))
    # ONNX Runtime 1.20 would fuse a Transpose and a MatMul into a kernel that it lacks for doubles.
    products = node("Einsum", x, x, equation="nct,ndt->ncd")
    mean = node("ReduceSum", node("Mul", products, shares), axes([0]), keepdims=0)
    eye = torch.eye(layout.channels, dtype=torch.float64)

    def whitening(products: Tensor) -> Tensor:
        ridge = RIDGE * products.diagonal().mean() / layout.samples
        return inverse_root(products / layout.samples + ridge.where(ridge > 0, 1) * eye, 2 * layout.channels / RIDGE)

    [(mixing, _)] = trace(graph, whitening, eye, mean)
    return graph.cast(node("MatMul", mixing, x), np.float32)


def _is_tame(graph: Graph, power: str) -> str:
    """The opposite of `trials.wild.is_wild`."""
    node, number = graph.node, lambda value: graph.constant(value, np.float64)
    falling = graph.outputs(2, "TopK", power, node("Shape", power))[0]
    last = node("Sub", node("ReduceSum", graph.cast(node("Greater", power, number(0)), np.float64)), number(1))
    places = node("Sub", last, node("Floor", node("Mul", last, number([0.5, 0.9]))))
    limits = node(
        "Mul", node("Gather", falling, graph.cast(places, np.int64)), number([ABOVE_MEDIAN, ABOVE_NINE_IN_TEN])
    )
    return node("LessOrEqual", power, node("ReduceMin", limits))
