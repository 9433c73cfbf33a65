"""Finds the layers in a graph whose LSTMs the converter has unrolled: first LSTMs, then dense layers."""

from itertools import groupby, pairwise
from typing import NamedTuple

from quantization.c_export.operator_graph import ARITHMETIC, Element, Operator, OperatorGraph, Unsupported

GATES = 4
NOT_AN_LSTM = "a recurrent layer is not an LSTM with tanh, stepping through the window"


class Recurrence(NamedTuple):
    """The operators that an LSTM's first step lacks, since it has no state."""

    from_hidden: Operator
    both: Operator
    biased: Operator
    forget_gate: Operator
    kept: Operator
    cell: Operator


class LstmStep(NamedTuple):
    from_input: Operator
    split: Operator
    input_gate: Operator
    candidate: Operator
    output_gate: Operator
    added: Operator
    cell_tanh: Operator
    hidden: Operator
    recurrence: Recurrence | None

    @property
    def outputs(self) -> set[int]:
        operators = [operator for operator in (*self, *(self.recurrence or ())) if isinstance(operator, Operator)]
        return {operator.output for operator in operators}


class Span(NamedTuple):
    """Neighbouring numbers of one tensor."""

    tensor: int
    start: int
    size: int


class RolledNetwork(NamedTuple):
    lstms: list[list[LstmStep]]
    dense: list[Operator]  # in an order in which they can run


def roll_up(graph: OperatorGraph) -> RolledNetwork:
    """Raises Unsupported unless every operator finds its place."""
    splits = [operator for operator in graph.operators if operator.name == "SPLIT"]
    if not splits:
        raise Unsupported("its network has no LSTM layer")
    if any(len(split.outputs) != GATES for split in splits):
        raise Unsupported("a recurrent layer has gates other than an LSTM's four")
    steps = [_step_around(graph, split) for split in splits]
    lstms = _chained(graph, steps)

    placed = {tensor for step in steps for tensor in step.outputs}
    rest = [operator for operator in graph.operators if operator.name in ARITHMETIC and operator.output not in placed]
    for operator in rest:
        if operator.name != "FULLY_CONNECTED":
            raise Unsupported(f"it has a {operator.name} outside its LSTM layers")
        if graph.size(operator.inputs[0]) != graph.shape(operator.inputs[1])[1]:
            raise Unsupported("a dense layer runs on every step")
    return RolledNetwork(lstms, rest)


def spans_of(graph: OperatorGraph, tensor: int) -> list[Span]:
    def run_of(numbered: tuple[int, Element]) -> tuple[int, int]:
        index, element = numbered
        return element.tensor, element.place - index

    runs = [[element for _, element in run] for _, run in groupby(enumerate(graph.elements(tensor)), run_of)]
    return [Span(run[0].tensor, run[0].place, len(run)) for run in runs]


def other_input(operator: Operator, tensor: int) -> int:
    first, second = operator.inputs
    _require(tensor in (first, second))
    return second if first == tensor else first


def _step_around(graph: OperatorGraph, split: Operator) -> LstmStep:
    """The operators are in no useful order, so each is found by the tensors that join it to the gates."""

    def after(tensor: int, name: str) -> Operator:
        found = [operator for operator in graph.consumers[tensor] if operator.name == name]
        _require(len(found) == 1)
        return found[0]

    def before(tensor: int, name: str) -> Operator:
        _require(tensor in graph.producers and graph.producers[tensor].name == name)
        return graph.producers[tensor]

    gates = split.inputs[1]
    input_gate = after(split.outputs[0], "LOGISTIC")
    candidate = after(split.outputs[2], "TANH")
    output_gate = after(split.outputs[3], "LOGISTIC")
    added = after(input_gate.output, "MUL")
    _require(other_input(added, input_gate.output) == candidate.output)

    if graph.consumers[split.outputs[1]]:
        biased = before(gates, "ADD")
        both = before(biased.inputs[0], "ADD")
        from_input = before(both.inputs[0], "FULLY_CONNECTED")
        from_hidden = before(both.inputs[1], "FULLY_CONNECTED")
        forget_gate = after(split.outputs[1], "LOGISTIC")
        kept = after(forget_gate.output, "MUL")
        cell = after(kept.output, "ADD")
        _require(other_input(cell, kept.output) == added.output)
        _require(len(from_input.inputs) == len(from_hidden.inputs) == 2)  # neither has a bias
        recurrence = Recurrence(from_hidden, both, biased, forget_gate, kept, cell)
    else:
        from_input = before(gates, "FULLY_CONNECTED")
        cell = added
        recurrence = None

    cell_tanh = after(cell.output, "TANH")
    hidden = after(output_gate.output, "MUL")
    _require(other_input(hidden, output_gate.output) == cell_tanh.output)
    return LstmStep(from_input, split, input_gate, candidate, output_gate, added, cell_tanh, hidden, recurrence)


def _chained(graph: OperatorGraph, steps: list[LstmStep]) -> list[list[LstmStep]]:
    """The first layer reads the window's rows, and each other layer the states of the one before."""
    by_input = {tuple(graph.elements(step.from_input.inputs[0])): step for step in steps}
    window = graph.elements(graph.inputs["window"])
    channels = graph.shape(graph.inputs["window"])[-1]
    rows = [tuple(window[start : start + channels]) for start in range(0, len(window), channels)]
    layers = []
    while all(row in by_input for row in rows):
        layer = [by_input[row] for row in rows]
        _check_layer(graph, layer)
        layers.append(layer)
        rows = [tuple(graph.elements(step.hidden.output)) for step in layer]
    _require(sum(map(len, layers)) == len(steps))
    return layers


def _check_layer(graph: OperatorGraph, layer: list[LstmStep]) -> None:
    _require(layer[0].recurrence is None)
    shared = set()
    for earlier, step in pairwise(layer):
        recurrence = step.recurrence
        if recurrence is None:
            raise Unsupported(NOT_AN_LSTM)
        _require(recurrence.from_hidden.inputs[0] == earlier.hidden.output)
        _require(other_input(recurrence.kept, recurrence.forget_gate.output) == earlier.cell_tanh.inputs[0])
        _require(step.from_input.inputs[1] == earlier.from_input.inputs[1])
        shared.add((recurrence.from_hidden.inputs[1], recurrence.biased.inputs[1]))
    _require(len(shared) <= 1)


def _require(holds: bool) -> None:
    if not holds:
        raise Unsupported(NOT_AN_LSTM)
