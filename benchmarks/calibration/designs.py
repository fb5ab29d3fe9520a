"""Awkward designs for the test of `asca`. Every effect but the tested one is always there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr


def noise(rng, n, p, correlated):
    """Heavy-tailed features of unequal spread; if `correlated`, half is one of three factors."""
    values = rng.standard_t(8, (n, p))
    if correlated:
        values = (values + rng.normal(size=(n, 3))[:, np.arange(p) % 3]) / np.sqrt(2)
    return values * rng.lognormal(0, 0.3, p)


def crossed(sizes, rng):
    cell = np.repeat(np.arange(np.size(sizes)), np.ravel(sizes))
    a, b = np.unravel_index(cell, np.shape(sizes))
    return {"a": a, "b": b, "age": rng.normal(size=cell.size) + a}


def visits(counts, arms, rng):
    """Each subject comes to its first so many visits."""
    subject = np.repeat(np.arange(len(counts)), counts)
    visit = np.concatenate([np.arange(count) for count in counts])
    arm = np.asarray(arms)[subject]
    age = rng.normal(size=len(counts))[subject] + arm + 0.1 * rng.normal(size=arm.size)
    half = 2 * subject + (visit > 0)
    return {"subject": subject, "a": arm, "b": visit, "age": age, "half": half}


def by_arm(first, others, rng, factors, p):
    share = np.where(factors["a"] == 0, first, others)
    return rng.random((share.size, p)) < share[:, None]


def half_the_features(rng, factors, p):
    """As when one of two platforms was not run for every second sample of an arm."""
    lacks = (factors["a"] == 1) & (rng.random(factors["a"].size) < 0.5)
    return lacks[:, None] & (np.arange(p) < p // 2)


@dataclass(frozen=True)
class Scenario:
    """A design, the effect under test, and the grouping factors that have random effects."""

    factors: Callable
    formula: str
    effect: str
    random: tuple[str, ...] = ()
    gaps: Callable | None = None
    options: tuple = ()

    def data(self, rng, p, correlated, size):
        """The tested effect has the standard deviation `size` in every feature."""
        factors = self.factors(rng)
        a, b, age = factors["a"], factors["b"], factors["age"]
        x = noise(rng, a.size, p, correlated) + 10
        for name in self.random:
            own = noise(rng, factors[name].max() + 1, p, correlated)
            x += 0.8 * own[factors[name]]
        effects = {
            "a": rng.normal(size=(a.max() + 1, p))[a],
            "b": rng.normal(size=(b.max() + 1, p))[b],
            "numeric(age)": np.outer(age, rng.normal(size=p)),
        }
        for name, effect in effects.items():
            if name == self.effect:
                x += size * effect
            elif name in self.formula.replace("*", " ").split():
                x += effect
        if self.effect == "a:b":
            x += size * rng.normal(size=(a.max() + 1, b.max() + 1, p))[a, b]
        if self.gaps:
            x[self.gaps(rng, factors, p)] = np.nan
        coords = {name: ("sample", values) for name, values in factors.items()}
        return xr.Dataset({"x": (("sample", "feature"), x)}, coords)

    def p_value(self, seed, p, correlated, size):
        ds = self.data(np.random.default_rng(seed), p, correlated, size)
        options = {"n_components": 1, "n_permutations": 99, **dict(self.options)}
        fit = ds.sparse.asca(self.formula, random_state=seed, **options)
        return fit["p_value"].sel(effect=self.effect).item()


BALANCED = partial(crossed, [[8, 8], [8, 8]])
UNBALANCED = partial(crossed, [[3, 7], [14, 10]])
COMPLETE = partial(visits, [3] * 20, [0] * 10 + [1] * 10)
DROPOUTS = partial(visits, [1] * 5 + [2] * 2 + [3] * 13, [0] * 11 + [1] * 9)
REPLICATES = partial(visits, [2] * 6 + [6] * 12, [0] * 6 + [1] * 12)
SUBJECT = ("subject",)
MIXED = "a * b + (1|subject)"
RAW = (("permutation", "raw"),)
SCALED = (("scale", True),)

SCENARIOS = {
    "balanced, interaction": Scenario(BALANCED, "a * b", "a:b"),
    "unbalanced, main effect, scaled": Scenario(UNBALANCED, "a * b", "a", options=SCALED),
    "unbalanced, raw": Scenario(UNBALANCED, "a", "a", options=RAW),
    "factor beside a correlated covariate": Scenario(UNBALANCED, "a + numeric(age)", "a"),
    "that covariate": Scenario(UNBALANCED, "a + numeric(age)", "numeric(age)"),
    "nested, unequal replicates": Scenario(REPLICATES, "a / subject", "a", SUBJECT),
    "nested twice": Scenario(REPLICATES, "a / subject / half", "a", ("subject", "half")),
    "between subjects, drifting covariate": Scenario(
        COMPLETE, "a + numeric(age) + (1|subject)", "a", SUBJECT
    ),
    "between subjects, dropouts": Scenario(DROPOUTS, MIXED, "a", SUBJECT),
    "between subjects, unequal replicates, scaled": Scenario(
        REPLICATES, "a + (1|subject)", "a", SUBJECT, options=SCALED
    ),
    "between subjects, unequal replicates, raw": Scenario(
        REPLICATES, "a + (1|subject)", "a", SUBJECT, options=RAW
    ),
    "between subjects, the larger arm replicated less, scaled": Scenario(
        partial(visits, [6] * 5 + [1, 2] * 7, [0] * 5 + [1] * 14),
        "a + (1|subject)",
        "a",
        SUBJECT,
        options=SCALED,
    ),
    "between subjects that do not differ": Scenario(REPLICATES, "a + (1|subject)", "a"),
    "within subjects, dropouts": Scenario(DROPOUTS, "a + b + (1|subject)", "b", SUBJECT),
    "within subjects, dropouts, interaction": Scenario(DROPOUTS, MIXED, "a:b", SUBJECT),
    "gaps of 25 and 2 %, interaction": Scenario(
        BALANCED, "a * b", "a:b", gaps=partial(by_arm, 0.25, 0.02)
    ),
    "gaps of 30 % in the small group": Scenario(
        UNBALANCED, "a + b", "a", gaps=partial(by_arm, 0.3, 0)
    ),
    "gaps of 30 % in the large group, scaled": Scenario(
        UNBALANCED, "a + b", "a", gaps=partial(by_arm, 0, 0.3), options=SCALED
    ),
    "a platform absent in part of one group": Scenario(
        UNBALANCED, "a + b", "a", gaps=half_the_features
    ),
    "between subjects, gaps of 2 and 25 %": Scenario(
        COMPLETE, "a + b + (1|subject)", "a", SUBJECT, partial(by_arm, 0.02, 0.25)
    ),
    "within subjects, dropouts and 15 % gaps": Scenario(
        DROPOUTS, "b + (1|subject)", "b", SUBJECT, partial(by_arm, 0.15, 0.15)
    ),
}
