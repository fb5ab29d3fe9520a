"""Tuning a PLS on folds that each have a preprocessed matrix of their own."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

from xsparse.engine.reading.opening import OpenData
from xsparse.engine.resampling import can_keep, run_all
from xsparse.validation.predicting.base_fold import Contest, Extension, LossT
from xsparse.validation.predicting.fold_scores import FoldScores
from xsparse.validation.predicting.pls_fold import PlsFold
from xsparse.validation.splits import Split

Opener: TypeAlias = Callable[[OpenData, Split], PlsFold]


class SeparateFolds:
    """Each is a task. They are preprocessed once if they can be kept, or else in every round."""

    def __init__(self, data: OpenData, splits: Sequence[Split], opener: Opener, n_rounds: int):
        self._data = data
        self._opener = opener
        self._n_rows = max(split.n_rows_read for split in splits)
        self._folds: Sequence[PlsFold | Split] = splits
        if n_rounds > 1 and can_keep(data, len(splits), self._n_rows):
            self._folds = run_all(opener, data, splits, "Preparing the folds", n_rows=self._n_rows)

    def extended(
        self, so_far: Sequence[FoldScores | None], contest: Contest[LossT]
    ) -> list[Extension[LossT]]:
        """Each fold's fit with one more component, under each rival's rules."""
        extend = partial(_extended, self._opener, contest)
        tasks = list(zip(self._folds, so_far, strict=True))
        return run_all(extend, self._data, tasks, contest.label, n_rows=self._n_rows)


def _extended(
    opener: Opener,
    contest: Contest[LossT],
    data: OpenData,
    task: tuple[PlsFold | Split, FoldScores | None],
) -> Extension[LossT]:
    fold, so_far = task
    if isinstance(fold, Split):
        fold = opener(data, fold)
    return fold.extended(so_far or fold.no_components(), contest)
