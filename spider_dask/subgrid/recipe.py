"""How to compute quantities at every point, as steps of which each occurs once."""

from collections.abc import Mapping
from math import prod
from typing import NamedTuple

from spider_dask.grid import AXES
from spider_dask.subgrid.operators import Operator, Smoothing
from spider_dask.terms.formula import Formula
from spider_dask.terms.polynomial import Jet, Polynomial
from spider_dask.terms.term import Vocabulary

# The number of a step, which stands for its values.
Node = int
# A sum of products of nodes, each with its coefficient.
Products = Mapping[tuple[Node, ...], float]
# By axis; empty for no filter.
TestFilter = tuple[tuple[str, Smoothing], ...]


class Stored(NamedTuple):
    component: int


class Along(NamedTuple):
    source: Node
    axis: int
    operator: Operator


class Sum(NamedTuple):
    products: tuple[tuple[tuple[Node, ...], float], ...]


class Function(NamedTuple):
    source: Node
    name: str
    formula: Formula


Step = Stored | Along | Sum | Function


def inputs_of(step: Step) -> list[Node]:
    if isinstance(step, Sum):
        return [node for factors, _ in step.products for node in factors]
    return [] if isinstance(step, Stored) else [step.source]


def combined(*parts: tuple[float, Products]) -> Products:
    total: dict[tuple[Node, ...], float] = {}
    for factor, part in parts:
        for nodes, coefficient in part.items():
            total[nodes] = total.get(nodes, 0.0) + factor * coefficient
    return {nodes: coefficient for nodes, coefficient in total.items() if coefficient}


class Recipe:
    """A step comes after those that it needs."""

    def __init__(self, vocabulary: Vocabulary, constants: Mapping[str, float]) -> None:
        """`constants` are the values of symbols that are not read: the filter's widths."""
        self.vocabulary = vocabulary
        self.steps: list[Step] = []
        self._nodes: dict[Step, Node] = {}
        self._names = {each.components[0]: each.name for each in vocabulary.symbols}
        self._constants = {
            n: constants[name] for n, name in self._names.items() if name in constants
        }

    def total(self, products: Products) -> Node:
        if list(products.values()) == [1] and len(factors := next(iter(products))) == 1:
            return factors[0]
        return self._node(Sum(tuple(sorted(products.items()))))

    def derivative(self, node: Node, axis: str, order: int = 1) -> Node:
        return self._node(Along(node, AXES.index(axis), order)) if order else node

    def filtered(self, node: Node, test: TestFilter) -> Node:
        for axis, smoothing in test:
            node = self._node(Along(node, AXES.index(axis), smoothing))
        return node

    def products(self, polynomial: Polynomial, test: TestFilter = ()) -> Products:
        """The polynomial in the fields, or in the fields under a `test` filter."""
        parts = []
        for monomial, coefficient in polynomial.items():
            factor = prod(self._constants.get(jet.component, 1.0) for jet in monomial)
            jets = (jet for jet in monomial if jet.component not in self._constants)
            if factor:
                nodes = tuple(sorted(self.jet(jet, test) for jet in jets))
                parts.append((factor, {nodes: float(coefficient)}))
        return combined(*parts)

    def jet(self, jet: Jet, test: TestFilter = ()) -> Node:
        formula = self.vocabulary.formulas.get(jet.component)
        if formula:
            argument = self.total(self.products(formula.argument, test))
            node = self._node(Function(argument, self._names[jet.component], formula))
        else:
            node = self._node(Stored(jet.component))
        for axis, order in zip(AXES, jet.orders, strict=True):
            node = self.derivative(node, axis, order)
        return node if formula else self.filtered(node, test)

    def _node(self, step: Step) -> Node:
        if step not in self._nodes:
            self._nodes[step] = len(self.steps)
            self.steps.append(step)
        return self._nodes[step]
