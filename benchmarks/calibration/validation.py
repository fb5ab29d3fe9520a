"""The resampling calls on noise, and the flag on the groups of `gasca`."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from benchmarks.calibration.designs import BALANCED, DROPOUTS, Scenario, crossed, noise


@dataclass(frozen=True)
class Study:
    """Blocks x and y and a class, which are related only by `size`.

    `counts` has the samples of each subject, and `classes` each subject's class.
    """

    counts: tuple[int, ...]
    classes: tuple[int, ...]
    gaps: tuple[float, float] = (0, 0)
    """The share of x's cells that the first class lacks, and that the others do."""
    lacking_y: int = 0
    poor: float = 0
    """The share of the cells of both blocks that every second sample lacks."""
    batches: tuple[int, ...] = ()
    """Each sample's batch. That and its age then move x by about 5 deviations, and y by 0.7."""
    blocks: tuple[str, ...] = ("x", "y")
    """Any third block is as wide as x."""

    def data(self, rng, p, correlated, size):
        subject = np.repeat(np.arange(len(self.counts)), self.counts)
        kind = np.asarray(self.classes)[subject]
        shared = np.where(kind == 0, -1, 1) + 0.3 * rng.normal(size=kind.size)
        coords = {"subject": ("sample", subject), "kind": ("sample", kind)}
        if self.batches:
            age = rng.normal(size=kind.size) + kind
            coords |= {"batch": ("sample", list(self.batches)), "age": ("sample", age)}
            design = np.c_[np.eye(max(self.batches) + 1)[list(self.batches)], age]
        blocks = {}
        for name in self.blocks:
            width = p if name != "y" else 20 if self.poor else 3
            values = noise(rng, kind.size, width, correlated) + 10
            if max(self.counts) > 1:
                values += noise(rng, len(self.counts), width, correlated)[subject]
            values[:, : max(3, width // 10)] += size * shared[:, None]
            if self.batches:
                values += design @ rng.normal(
                    0, 5 if name == "x" else 0.7, (design.shape[1], width)
                )
            if self.poor:
                values[::2][rng.random(values[::2].shape) < self.poor] = np.nan
            blocks[name] = ("sample", f"{name}_feature"), values
        share = np.where(kind == 0, *self.gaps)[:, None]
        blocks["x"][1][rng.random((kind.size, p)) < share] = np.nan
        blocks["y"][1][: self.lacking_y] = np.nan
        return xr.Dataset(blocks, coords)


EVEN = Study((1,) * 24, (0, 1) * 12)
UNEVEN = Study((1,) * 24, (0,) * 6 + (1,) * 18)
THREE = Study((1,) * 15, (0, 1, 2) * 5)
REPEATED = Study((1, 2, 3, 3) * 4, (0,) * 8 + (1,) * 8)
GAPS = Study(EVEN.counts, EVEN.classes, gaps=(0.25, 0.02))
LACKING = Study(EVEN.counts, EVEN.classes, lacking_y=8)
POOR = Study((1,) * 40, (0, 0, 1, 1) * 10, poor=0.6)
# The classes are 7 to 3, 5 to 5 and 3 to 7 in the three batches.
BATCHES = Study(
    (1,) * 30,
    (0,) * 15 + (1,) * 15,
    batches=(0,) * 7 + (1, 1, 1, 1, 1, 2, 2, 2) + (0, 0, 0, 1, 1, 1, 1, 1) + (2,) * 7,
)
TRIPLES = Study((3,) * 10, (0, 1) * 5)
LINKED = Study(UNEVEN.counts, UNEVEN.classes, blocks=("x", "z", "y"))
ROLES = {
    "cca": {},
    "pls": {"x": "x", "y": "y"},
    "plsda": {"x": "x", "y": "kind"},
    "block_pls": {"x": ["x", "z"], "y": "y"},
    "block_plsda": {"x": ["x", "z"], "y": "kind"},
    "opls": {"x": "x", "y": "y"},
    "oplsda": {"x": "x", "y": "kind", "n_components": 2},
}


@dataclass(frozen=True)
class Call:
    """A method on a study, with one component of three features."""

    study: Study
    method: str
    options: tuple = ()

    def _arguments(self, seed):
        fixed = {"n_components": 1, "keep": 3, "random_state": seed, "tol": 1e-4}
        return fixed | ROLES[self.method] | dict(self.options)

    def p_value(self, seed, p, correlated, size):
        ds = self.study.data(np.random.default_rng(seed), p, correlated, size)
        return ds.sparse.permutation_test(
            self.method, 19, **self._arguments(seed)
        ).p_value.values.flat[-1]

    def held_out(self, seed, p, correlated):
        """The balanced error of a class, the Q2 of responses, or the held-out correlation."""
        ds = self.study.data(np.random.default_rng(seed), p, correlated, 0)
        arguments = self._arguments(seed)
        if "grid" in arguments:
            arguments["grid"] = {"keep": arguments["grid"]}
            del arguments["keep"]
        result = ds.sparse.cross_validate(self.method, **arguments)
        if self.method.endswith("pls"):
            return result.q2["y"].mean().item()
        return 1 - result.error.item() if self.method == "cca" else result.error[-1].item()

    def area(self, seed, p, correlated):
        ds = self.study.data(np.random.default_rng(seed), p, correlated, 0)
        result = ds.sparse.cross_validate(self.method, **self._arguments(seed))
        return result.auc.isel(component=-1).mean().item()

    def least_error(self, seed, p, correlated):
        ds = self.study.data(np.random.default_rng(seed), p, correlated, 0)
        arguments = self._arguments(seed)
        del arguments["keep"]
        return (
            ds.sparse.tune(self.method, {"keep": GRID[0][1]}, **arguments).mean_error.min().item()
        )

    def falsely_stable(self, seed, p, correlated):
        ds = self.study.data(np.random.default_rng(seed), p, correlated, 0)
        arguments = self._arguments(seed)
        del arguments["keep"]
        return ds.sparse.stability(self.method, 30, **arguments).stable["x"].sum().item()


@dataclass(frozen=True)
class Groups:
    """The test of the groups of effect a. `size` plants one, in a fifth of the features."""

    scenario: Scenario
    association: str

    def p_value(self, seed, p, correlated, size):
        rng = np.random.default_rng(seed)
        ds = self.scenario.data(rng, p, False, 0)  # correlated features would be no null
        levels = ds["a"].values
        profile = rng.permutation(np.linspace(-1, 1, levels.max() + 1))
        ds["x"][:, : max(3, p // 5)] += size * profile[levels, None]
        options = {"association": self.association, "gamma": "auto", "n_permutations": 0}
        fit = ds.sparse.gasca(self.scenario.formula, n_components=1, random_state=seed, **options)
        return fit.feature_groups["group_p_value"].sel(effect="a").fillna(1).item()


TWO_FOLDS = (("folds", 2),)
UNIT = (("unit", "subject"),)
BY_SUBJECT = (("fold_by", "subject"),)
LOO = (("folds", "loo"),)
UNCENTRED = (("center", False),)
ADJUSTED = (("adjust", "batch + numeric(age)"),)
MULTILEVEL = (("adjust", "subject"),)
GRID = (("grid", (1, 3, 10)),)

PERMUTATION_TESTS = {
    "`cca`": Call(EVEN, "cca"),
    "`cca`, a third lack one block": Call(LACKING, "cca"),
    "`cca`, repeated measures with dropouts": Call(REPEATED, "cca", UNIT),
    "`cca`, half the samples lack 60 % of both blocks": Call(POOR, "cca"),
    "the same, not centred": Call(POOR, "cca", UNCENTRED),
    "`pls`, a third lack y": Call(LACKING, "pls", TWO_FOLDS),
    "`pls`, not centred": Call(EVEN, "pls", (*TWO_FOLDS, *UNCENTRED, ("n_components", 2))),
    "`plsda`, classes of 6 and 18": Call(UNEVEN, "plsda", TWO_FOLDS),
    "`plsda`, repeated measures with dropouts": Call(REPEATED, "plsda", TWO_FOLDS + UNIT),
    "`cca`, adjusted for batch and age": Call(BATCHES, "cca", ADJUSTED),
    "`pls`, adjusted for batch and age": Call(BATCHES, "pls", TWO_FOLDS + ADJUSTED),
    "`plsda`, adjusted for batch and age": Call(BATCHES, "plsda", TWO_FOLDS + ADJUSTED),
    "`block_pls`": Call(LINKED, "block_pls", TWO_FOLDS),
    "`block_plsda`, classes of 6 and 18": Call(LINKED, "block_plsda", TWO_FOLDS),
    "`opls`, a third lack y": Call(LACKING, "opls", TWO_FOLDS),
    "`oplsda`, repeated measures with dropouts": Call(REPEATED, "oplsda", TWO_FOLDS + UNIT),
}
GROUP_TESTS = {
    "4 unequal levels, Spearman": Groups(
        Scenario(partial(crossed, [[3], [6], [10], [14]]), "a", "a"), "spearman"
    ),
    "2 levels, MEDA": Groups(Scenario(BALANCED, "a", "a"), "meda"),
    "between subjects with dropouts, MEDA": Groups(
        Scenario(DROPOUTS, "a + (1|subject)", "a", ("subject",)), "meda"
    ),
}
HELD_OUT = {
    "`plsda`: balanced error (chance 0.5)": Call(EVEN, "plsda"),
    "the same, leave-one-out": Call(EVEN, "plsda", LOO),
    "the same, classes of 6 and 18": Call(UNEVEN, "plsda"),
    "the same, nested tuning": Call(EVEN, "plsda", GRID),
    "the same, repeated measures with dropouts": Call(REPEATED, "plsda", BY_SUBJECT + LOO),
    "the same, gaps of 25 and 2 % by class": Call(GAPS, "plsda"),
    "the same, adjusted for batches that follow the class, and age": Call(
        BATCHES, "plsda", ADJUSTED
    ),
    "three classes, leave-one-out (chance 0.67)": Call(THREE, "plsda", LOO),
    "`block_plsda`, classes of 6 and 18: balanced error (chance 0.5)": Call(LINKED, "block_plsda"),
    "`oplsda`: balanced error (chance 0.5)": Call(EVEN, "oplsda"),
    "`block_pls`: Q2 (at most 0)": Call(LINKED, "block_pls"),
    "`opls`: Q2 (at most 0)": Call(EVEN, "opls"),
    "`pls`: Q2 (at most 0)": Call(EVEN, "pls"),
    "the same, not centred": Call(EVEN, "pls", UNCENTRED),
    "the same, a third lack y": Call(LACKING, "pls"),
    "the same, adjusted for batch and age": Call(BATCHES, "pls", ADJUSTED),
    "the same, adjusted for subjects that are held out": Call(
        TRIPLES, "pls", MULTILEVEL + BY_SUBJECT
    ),
    "`cca`: held-out correlation (0)": Call(EVEN, "cca"),
    "the same, not centred, leave-one-out": Call(EVEN, "cca", UNCENTRED + LOO),
    "the same, not centred, gaps in the same samples": Call(POOR, "cca", UNCENTRED),
    "the same, centred, adjusted for batch and age": Call(BATCHES, "cca", ADJUSTED),
}
AREAS = {
    "`oplsda`: AUC (chance 0.5)": Call(EVEN, "oplsda"),
    "`oplsda`, leave-one-out: AUC": Call(EVEN, "oplsda", LOO),
    "`block_plsda`, classes of 6 and 18: AUC": Call(LINKED, "block_plsda"),
}
TUNED = {"`tune` of `plsda`: the least error, which flatters": Call(EVEN, "plsda")}
STABLE = {
    "`stability` of `plsda`: false features (at most 1)": Call(EVEN, "plsda"),
    "the same, repeated measures with dropouts": Call(REPEATED, "plsda", UNIT),
    "`stability` of `block_plsda`: false features in a block": Call(LINKED, "block_plsda"),
}
