"""Folds an operator's scales into the structs of edgepred_kernels.h, with the float32 arithmetic of XNNPACK."""

import math
from typing import NamedTuple

import numpy as np
from ai_edge_litert.schema_py_generated import ActivationFunctionType

from quantization.c_export.operator_graph import Operator, OperatorGraph, Unsupported
from quantization.c_export.rolled_network import other_input

INT8_MIN = -128
SUM_MULTIPLIER_BITS = 20

# Outside these ranges LiteRT hands an operator to other kernels, which round differently.
MIN_SUM_RATIO = 2.0**-10
MIN_PRODUCT_RATIO = 2.0**-16
MAX_RATIO = 2.0**8


class DenseScaling(NamedTuple):
    scale: np.float32
    input_zero: int
    output_zero: int
    output_min: int


class SumScaling(NamedTuple):
    bias: int
    a_multiplier: int
    b_multiplier: int
    shift: int
    output_zero: int


class ProductScaling(NamedTuple):
    scale: np.float32
    b_zero: int
    output_zero: int


def dense_scaling(graph: OperatorGraph, operator: Operator) -> DenseScaling:
    _check_activation(operator, ActivationFunctionType.RELU)
    given = graph.quantization(operator.inputs[0])
    weights = graph.quantization(operator.inputs[1])
    output = graph.quantization(operator.output)
    scale = given.step * weights.step / output.step
    _check_ratio(operator, scale, 0)
    has_relu = operator.fused_activation == ActivationFunctionType.RELU
    return DenseScaling(scale, given.zero, output.zero, output.zero if has_relu else INT8_MIN)


def sum_scaling(graph: OperatorGraph, operator: Operator, a_tensor: int) -> SumScaling:
    _check_activation(operator)
    a = graph.quantization(a_tensor)
    b = graph.quantization(other_input(operator, a_tensor))
    output = graph.quantization(operator.output)
    a_ratio = float(a.step / output.step)
    b_ratio = float(b.step / output.step)
    _check_ratio(operator, a_ratio, MIN_SUM_RATIO)
    _check_ratio(operator, b_ratio, MIN_SUM_RATIO)
    shift = SUM_MULTIPLIER_BITS - math.floor(math.log2(max(a_ratio, b_ratio)))
    a_multiplier = round(a_ratio * 2**shift)
    b_multiplier = round(b_ratio * 2**shift)
    half = 1 << (shift - 1)
    bias = half - a_multiplier * a.zero - b_multiplier * b.zero
    return SumScaling(bias, a_multiplier, b_multiplier, shift, output.zero)


def product_scaling(graph: OperatorGraph, operator: Operator, gate_tensor: int) -> ProductScaling:
    _check_activation(operator)
    gate = graph.quantization(gate_tensor)
    b = graph.quantization(other_input(operator, gate_tensor))
    output = graph.quantization(operator.output)
    scale = gate.step * b.step / output.step
    _check_ratio(operator, scale, MIN_PRODUCT_RATIO)
    return ProductScaling(scale, b.zero, output.zero)


def _check_activation(operator: Operator, *allowed: int) -> None:
    if operator.fused_activation not in (ActivationFunctionType.NONE, *allowed):
        raise Unsupported(f"a {operator.name} ends in an activation that the library lacks")


def _check_ratio(operator: Operator, ratio: float | np.float32, min_ratio: float) -> None:
    if not min_ratio <= ratio < MAX_RATIO:
        raise Unsupported(f"the scales of a {operator.name} differ by a factor of {ratio:.3g}")
