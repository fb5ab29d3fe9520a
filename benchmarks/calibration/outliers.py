"""How often a new sample, drawn as the training ones were, exceeds the limits of `outliers`."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from benchmarks.calibration.designs import noise

N_NEW = 100


@dataclass(frozen=True)
class NewSamples:
    """A fit of two components to `n` samples with two factors, in a fifth of the features."""

    n: int
    method: str
    options: tuple = ()
    gaps: float = 0

    def beyond(self, seed, p, correlated):
        """The shares beyond the limit of T2, and beyond that of Q."""
        rng = np.random.default_rng(seed)
        size = self.n + N_NEW
        factors = rng.normal(size=(size, 2))
        ds = xr.Dataset(
            coords={"kind": ("sample", factors[:, 0] > np.median(factors[: self.n, 0]))}
        )
        for name in ("x", "z") if self.method == "block_plsda" else ("x",):
            values = noise(rng, size, p, correlated)
            width = max(4, p // 5)
            values[:, :width] += factors @ rng.normal(0, 1.5, (2, width))
            values[rng.random(values.shape) < self.gaps] = np.nan
            ds[name] = ("sample", f"{name}_feature"), values

        training = ds.isel(sample=slice(self.n))
        fit = getattr(training.sparse, self.method)(**dict(self.options))
        found = fit.sparse.outliers(ds.isel(sample=slice(self.n, None)))
        return [
            (found[f"{kind}_distance"] > found[f"{kind}_limit"]).mean().item()
            for kind in ("score", "residual")
        ]


SCALED = (("scale", True),)
SPARSE = (("keep", 5),)
CLASSES = (("x", "x"), ("y", "kind"))
SCENARIOS = {
    "`spca`, dense, 20 samples": NewSamples(20, "spca"),
    "the same, scaled": NewSamples(20, "spca", SCALED),
    "the same, 300 samples": NewSamples(300, "spca", SCALED),
    "`spca`, five features each, 20 samples": NewSamples(20, "spca", SPARSE),
    "`sca`, five features each, 40 samples, 10 % gaps": NewSamples(
        40, "sca", (*SPARSE, ("n_starts", 1)), gaps=0.1
    ),
    "`oplsda`, dense, 40 samples": NewSamples(40, "oplsda", CLASSES),
    "`block_plsda`, five features each, 40 samples": NewSamples(
        40, "block_plsda", (("x", ("x", "z")), ("y", "kind"), *SPARSE)
    ),
}
