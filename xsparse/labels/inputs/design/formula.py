"""Reading a model formula. Nothing in it is evaluated, as it may come from a saved file."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

from xsparse.exceptions import listing
from xsparse.labels.inputs.design.formula_size import require_within_limits
from xsparse.limits import limited

_ParsedTerm: TypeAlias = Any
"""A term as formulaic, which is untyped, gives it."""

_NAME = r"(?:`(?P<quoted>[^`]+)`|(?P<plain>[^\W\d][\w.]*))"
_COVARIATE = re.compile(rf"numeric\(\s*{_NAME}\s*\)")
_RANDOM_INTERCEPT = re.compile(rf"\(\s*1\s*\|\s*{_NAME}\s*\)")
_QUOTED = r"`[^`]*`"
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
        """Whether the other is a margin of this: it has fewer factors, and the same covariates."""
        has_same_slope = set(self.covariates) == set(other.covariates)
        return has_same_slope and set(other.factors) < set(self.factors)


def parse(
    formula: str, unit: Hashable | None = None, *, argument: str = "formula"
) -> tuple[list[Effect], Hashable | None]:
    """The fixed terms, with the intercept first, and the subject from `unit` or the formula."""
    if not isinstance(formula, str):
        raise TypeError(f"{argument} must be text, not {type(formula).__name__}. {_ADVICE}")
    limited(len(formula), "characters in a formula", argument)

    fixed, subjects = _split_random(formula)
    if unit is not None:
        subjects.append(unit)
    subjects = list(dict.fromkeys(subjects))
    if len(subjects) > 1:
        raise ValueError(
            f"Only one random intercept is supported, but the formula and unit= name "
            f"{listing(subjects)}. Keep the subject, and make the others fixed factors."
        )

    effects = [_as_effect(term) for term in _expand(fixed, formula)]
    if len(effects) < 2 or effects[0].name != "1":
        raise ValueError(
            f"The formula {formula!r} needs an effect, and must keep the mean. {_ADVICE}"
        )
    subject = subjects[0] if subjects else None
    return effects, subject


def _split_random(formula: str) -> tuple[str, list[Hashable]]:
    """The formula without its random intercepts, and the factors that those name."""
    fixed: list[str] = []
    subjects: list[Hashable] = []
    for summand in _summands(formula):
        if match := _RANDOM_INTERCEPT.fullmatch(summand.strip()):
            subjects.append(_name_in(match))
        elif "|" in re.sub(_QUOTED, "", summand):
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
    summands = [""]
    depth = 0
    for token in re.findall(rf"{_QUOTED}|.", formula, re.DOTALL):
        if token == "(":
            depth += 1
        elif token == ")":
            depth -= 1

        if token == "+" and depth == 0:
            summands.append("")
        else:
            summands[-1] += token
    return summands


def _name_in(match: re.Match[str]) -> str:
    return match["quoted"] or match["plain"]


def _expand(fixed: str, formula: str) -> list[_ParsedTerm]:
    """The terms of the fixed part, by rising degree. An error quotes the whole formula."""
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser()
    try:
        require_within_limits(parser.get_ast(fixed))
        return sorted(parser.get_terms(fixed).root, key=lambda term: term.degree)
    except (FormulaicError, SyntaxError, AttributeError, RecursionError) as error:
        raise ValueError(f"Cannot read the formula {formula!r}. {_ADVICE}") from error


def _as_effect(term: _ParsedTerm) -> Effect:
    factors = []
    covariates = []
    for part in term.factors:
        is_plain_name = part.eval_method.value == "lookup"
        if is_plain_name:
            factors.append(part.expr)
        elif match := _COVARIATE.fullmatch(part.expr):
            covariates.append(_name_in(match))
        elif part.expr != "1":
            raise ValueError(f"A formula is not code, so {part.expr!r} has no meaning. {_ADVICE}")

    name = ":".join(part.expr for part in term.factors)
    return Effect(name, tuple(factors), tuple(covariates))
