"""Reading a model formula. Nothing in it is evaluated, as it may come from a saved file."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from math import comb, prod
from typing import Any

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


def _most_terms(root: Any) -> int:
    """A bound on the terms that a parsed formula expands to, found without expanding it."""
    sizes: dict[int, int] = {}
    nodes, products = [root], 0
    for node in nodes:  # it grows, so that each node comes before its operands
        nodes += getattr(node, "args", [])
    for node in reversed(nodes):
        operands = [sizes[id(operand)] for operand in getattr(node, "args", [])]
        symbol = node.operator.symbol if operands else ""
        size = max(sum(operands), 1)
        if symbol in (":", "*"):
            size = prod(operands) + (size if symbol == "*" else 0)
        elif symbol in ("**", "^") and (power := _whole_number(node.args[1])):
            products += max(operands[0], 2) ** min(power, 64)
            size = sum(comb(operands[0], k) for k in range(1, min(power, operands[0]) + 1))
        limited(products, "products in expanding a formula", "A power in formula")
        sizes[id(node)] = limited(size, "terms in a formula", "formula")
    return sizes[id(root)]


def _whole_number(node: Any) -> int:
    text = getattr(node, "token", "")
    return int(text[:9]) if text.isdecimal() else 0


def _fixed_terms(fixed: str, formula: str) -> list[Effect]:
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser()
    try:
        _most_terms(parser.get_ast(fixed))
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
