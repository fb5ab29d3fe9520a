"""Reading a model formula. Nothing in it is evaluated, as it may come from a saved file."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from math import comb
from typing import Any, NamedTuple

from xsparse.exceptions import listing
from xsparse.limits import limited

_NAME = r"(?:`([^`]+)`|([^\W\d][\w.]*))"
_COVARIATE = re.compile(rf"numeric\(\s*{_NAME}\s*\)")
_INTERCEPT = re.compile(rf"\(\s*1\s*\|\s*{_NAME}\s*\)")
_ADVICE = "Write factors and terms as in 'diet * genotype + numeric(age) + (1|subject)'."


@dataclass(frozen=True)
class Effect:
    """A term of the formula."""

    name: str
    factors: tuple[str, ...]
    covariates: tuple[str, ...]

    @property
    def degree(self) -> int:
        return len(self.factors) + len(self.covariates)

    def contains(self, other: "Effect") -> bool:
        same_slope = set(self.covariates) == set(other.covariates)
        return same_slope and set(other.factors) < set(self.factors)


def parse(formula: str, unit: Hashable | None = None) -> tuple[list[Effect], Hashable | None]:
    """The fixed terms, the intercept first; and the subject, from `unit` or from the formula."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, not {type(formula).__name__}. {_ADVICE}")
    limited(len(formula), "characters in a formula", "formula")
    fixed, subjects = _split_random(formula)
    subjects = list(dict.fromkeys(subjects if unit is None else [*subjects, unit]))
    if len(subjects) > 1:
        raise ValueError(
            f"Only one random intercept is supported, but the formula and unit= name "
            f"{listing(subjects)}. Keep the subject, and make the others fixed factors."
        )
    effects = _fixed_terms(fixed, formula)
    if len(effects) < 2 or effects[0].name != "1":
        raise ValueError(
            f"The formula {formula!r} needs an effect, and must keep the mean. {_ADVICE}"
        )
    return effects, subjects[0] if subjects else None


def _split_random(formula: str) -> tuple[str, list[Hashable]]:
    """The formula without its random intercepts, and the factors that those name."""
    fixed: list[str] = []
    subjects: list[Hashable] = []
    for summand in _summands(formula):
        if match := _INTERCEPT.fullmatch(summand.strip()):
            subjects.append(match[1] or match[2])
        elif "|" in re.sub("`[^`]*`", "", summand):
            raise ValueError(
                f"The random term in {summand.strip()!r} is not supported. A formula may add one "
                "random intercept, as in 'diet * time + (1|subject)', but no random slope and no "
                "nested or crossed random factors. Write a / b for b nested in a. If subject "
                "labels restart in each group, join both into one coord and name that."
            )
        else:
            fixed.append(summand)
    return "+".join(fixed), subjects


def _summands(formula: str) -> list[str]:
    """The formula, split at each plus sign outside brackets and backticks."""
    parts = [""]
    depth = 0
    for token in re.findall(r"`[^`]*`|.", formula, re.DOTALL):
        depth += {"(": 1, ")": -1}.get(token, 0)
        if token == "+" and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return parts


class _Size(NamedTuple):
    """Bounds on what a part of a formula expands to."""

    terms: int = 1
    degree: int = 1
    names: int = 1


def _require_within_limits(root: Any) -> None:
    """Bound the expansion of a parsed formula, without expanding it."""
    sizes: dict[int, _Size] = {}
    nodes, products = [root], 0
    for node in nodes:  # it grows, so that each node comes before its operands
        nodes += getattr(node, "args", [])
    for node in reversed(nodes):
        if not getattr(node, "args", []):
            sizes[id(node)] = _Size()
            continue
        operands = [sizes[id(operand)] for operand in node.args]
        terms = sum(operand.terms for operand in operands)
        degree = max(operand.degree for operand in operands)
        names = sum(operand.names for operand in operands)
        symbol, first, last = node.operator.symbol, operands[0], operands[-1]
        if symbol in (":", "*"):
            terms = first.terms * last.terms + (terms if symbol == "*" else 0)
            degree = first.degree + last.degree
        elif symbol == "/":  # every factor on the left enters each nested term
            degree = first.names + last.degree
        elif symbol == "in":
            degree = first.degree + last.names
        elif symbol in ("**", "^"):
            power = _largest_number(node.args[1])
            products += max(first.terms, 2) ** min(power, 64)
            limited(products, "products in expanding a formula", "A power in formula")
            terms = sum(comb(first.terms, k) for k in range(1, power + 1))
            degree = min(power * first.degree, first.names)
        limited(terms, "terms in a formula", "formula")
        limited(degree, "factors in a term", "formula")
        sizes[id(node)] = _Size(terms, degree, names)


def _largest_number(node: Any) -> int:
    """An exponent is a set of terms to the parser, so 40 + 40 is 40."""
    if hasattr(node, "args"):
        return max(map(_largest_number, node.args), default=1)
    return max(int(node.token[:9]), 1) if node.token.isdecimal() else 1


def _fixed_terms(fixed: str, formula: str) -> list[Effect]:
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser()
    try:
        _require_within_limits(parser.get_ast(fixed))
        terms = sorted(parser.get_terms(fixed).root, key=lambda term: term.degree)
    except (FormulaicError, SyntaxError, AttributeError, RecursionError) as error:
        raise ValueError(f"Cannot read the formula {formula!r}. {_ADVICE}") from error

    effects = []
    for term in terms:
        factors, covariates = [], []
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                factors.append(factor.expr)
            elif match := _COVARIATE.fullmatch(factor.expr):
                covariates.append(match[1] or match[2])
            elif factor.expr != "1":
                raise ValueError(
                    f"A formula is not code, so {factor.expr!r} has no meaning. {_ADVICE}"
                )
        name = ":".join(factor.expr for factor in term.factors)
        effects.append(Effect(name, tuple(factors), tuple(covariates)))
    return effects
