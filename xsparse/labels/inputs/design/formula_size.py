"""Refusing a formula that would expand to too much, before it is expanded."""

from math import comb
from typing import Any, NamedTuple, TypeAlias

from xsparse.limits import limited

Node: TypeAlias = Any
"""A node of formulaic's untyped syntax tree: an operator with `args`, or a `token`."""


class _Size(NamedTuple):
    """Upper bounds on what a part of a formula expands to. The defaults are those of a name.

    `degree` counts the factors in its largest term, and `names` those in all of it.
    """

    terms: int = 1
    degree: int = 1
    names: int = 1


def require_within_limits(root: Node) -> None:
    """Bound the terms of a parsed formula, their degree, and the work of expanding its powers."""
    sizes: dict[int, _Size] = {}
    n_products = 0
    for node in _operands_first(root):
        operands = [sizes[id(operand)] for operand in _operands(node)]
        if not operands:
            sizes[id(node)] = _Size()
            continue

        if node.operator.symbol in ("**", "^"):
            base = operands[0]
            exponent = _largest_number(node.args[1])
            n_products += max(base.terms, 2) ** min(exponent, 64)
            limited(n_products, "products in expanding a formula", "A power in formula")
            size = _size_of_power(operands, exponent)
        else:
            size = _size_of_operation(node.operator.symbol, operands)

        limited(size.terms, "terms in a formula", "formula")
        limited(size.degree, "factors in a term", "formula")
        sizes[id(node)] = size


def _operands(node: Node) -> list[Node]:
    return list(getattr(node, "args", []))


def _operands_first(root: Node) -> list[Node]:
    """All nodes, each after its operands. A long sum nests too deeply for recursion."""
    nodes = [root]
    for node in nodes:  # The list grows as it is read.
        nodes.extend(_operands(node))
    nodes.reverse()
    return nodes


def _size_of_operation(symbol: str, operands: list[_Size]) -> _Size:
    left = operands[0]
    right = operands[-1]
    terms = sum(operand.terms for operand in operands)
    names = sum(operand.names for operand in operands)

    if symbol == ":":
        return _Size(left.terms * right.terms, left.degree + right.degree, names)
    if symbol == "*":
        return _Size(left.terms * right.terms + terms, left.degree + right.degree, names)
    if symbol == "/":  # Every factor on the left enters each nested term.
        return _Size(terms, left.names + right.degree, names)
    if symbol == "in":
        return _Size(terms, left.degree + right.names, names)
    return _Size(terms, max(operand.degree for operand in operands), names)


def _size_of_power(operands: list[_Size], exponent: int) -> _Size:
    base = operands[0]
    terms = sum(comb(base.terms, k) for k in range(1, exponent + 1))
    degree = min(exponent * base.degree, base.names)
    return _Size(terms, degree, sum(operand.names for operand in operands))


def _largest_number(node: Node) -> int:
    """The value of an exponent. To the parser that is a set of terms, so 40 + 40 is 40."""
    if hasattr(node, "args"):
        return max(map(_largest_number, node.args), default=1)
    if not node.token.isdecimal():
        return 1
    leading_digits = node.token[:9]  # More would only be further over the limit.
    return max(int(leading_digits), 1)
