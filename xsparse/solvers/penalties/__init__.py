"""Each penalty and constraint, written once for all solvers.

A *term*, such as `lasso`, has a strength that the user gives. A *constraint*, such as `keep`,
finds the strength anew for each vector. Either way the result is a proximal step.

- `penalty.py`: `Penalty` holds the strengths and the constraints of a fit. Start here.
- `constraints.py`: `Constraint` turns a count or a bound into a threshold.
- `proximal.py`: the compiled proximal step of all the terms.
- `thresholds.py`: the compiled searches for the threshold that meets a count or a bound.
- `scales.py`: from strengths on the user's scale to those of the objective.
- `partition.py`: `Groups` says which block and group each feature is in.
- `overlap.py`: `Sets` has the group lasso for groups that overlap.
- `bisection.py`: the search for a strength that no formula gives.
- `fused.py`: the proximal step of the fused lasso, which only the rank-one methods take.

From `lasso` to its proximal step: it is `Penalty.strengths[..., LASSO]`. `Penalty.prox` hands it
to `proximal.shrink`, which applies `proximal.soft_threshold`.

From `keep` to its threshold: it is a `Constraint` of "features". `Penalty.at` calls
`Constraint.choose`, which gets the threshold from `thresholds.keep_threshold` and breaks ties.
`Penalty.at` stores it as a lasso strength, and from there on it goes the way of `lasso`.

Where one threshold serves a whole vector, `rank_one.step.Steps` skips `Penalty`, and calls
`thresholds.unit_steps`. That ends in the same `keep_threshold` and the same `soft_threshold`.

To add a term:

1. In `penalty.py`, raise `N_TERMS`, give it an index before `HARD_THRESHOLD`, and put its value in
   `term_values`.
2. Give `proximal.shrink` its exact proximal step, and pass its strength in `Penalty.prox`. That
   loop works within one group. A term that spans groups takes its own step, as `overlap.py` does.
3. For `sca(model="weights")`, `Penalty.curvature` must give the Hessian on the non-zero entries.
   Only the lasso needs none. If the term can set entries to zero, add to `Penalty.thresholds`, so
   that large data needs fewer columns in memory.
4. `scales.to_absolute` scales it by its value at the unpenalised solution. Change that there if it
   needs another unit, and list it in `EMPTYING_TERMS` if it can set everything to zero.
5. The rank-one methods can take it only if it is positively homogeneous. Give it a field in
   `rank_one.rules.Units`; `Rule.units` finds that, `Step` applies it, and `Side` records it.
6. In `labels/arguments/`, add it to `Sparsity` and `BY_COMPONENT` (`sparsity.py`), to `penalty_of`
   and `_refuse_conflicts` (`to_penalty.py`), and to `descriptions.py`. Each method that takes it
   gets it in its signature, and passes it to its `Sparsity`.
7. Test its step against a convex solver in `tests/solvers/test_penalties.py`.

To add a constraint, name it in `constraints.Kind` and give it a case in `Constraint.choose`.
`Penalty.at` says which strengths its threshold becomes. Then follow steps 6 and 7.
"""
