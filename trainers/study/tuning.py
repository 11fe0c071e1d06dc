"""Every choice of the study. All are made on the validation pictures."""

from collections.abc import Sequence
from dataclasses import replace

from .runs import Decision, Run, Study

#: The F1 that an arm may give up for its connectivity. The aim is 0.01; the rest is for the validation's error.
ALLOWANCE = 0.008
THRESHOLDS = [step / 2 for step in range(-8, 9)]
LEARNING_RATES = 0.001, 0.003, 0.01
SIZES = (8, 3), (8, 4), (16, 3), (16, 2)  # widths and levels


class Tuner:
    """It starts with the baseline's learning rate, and then its size, by F1 at the best threshold."""

    def __init__(self, study: Study, seconds: float) -> None:
        self._study = study
        base = max((Run(seconds, lr=lr) for lr in LEARNING_RATES), key=self._best_f1)
        self.base = max((replace(base, width=width, levels=levels) for width, levels in SIZES), key=self._best_f1)

    def _score(self, name: str, run: Run, decision: Decision, is_noisy: bool = False) -> float:
        return self._study.result(name, run, decision, "validation", is_noisy)

    def _best_f1(self, run: Run) -> float:
        return self._score("F1", run, self.best_threshold(run))

    def _is_allowed(self, run: Run, decision: Decision) -> bool:
        return self._score("F1", run, decision) >= self._best_f1(replace(self.base, seed=run.seed)) - ALLOWANCE

    def best_threshold(self, run: Run, is_noisy: bool = False) -> Decision:
        return max(map(Decision, THRESHOLDS), key=lambda decision: self._score("F1", run, decision, is_noisy))

    def weighted(self, loss: str, *weights: float) -> Run:
        """With the largest weight that the allowance permits, or else the smallest."""
        runs = [replace(self.base, **{loss: weight}) for weight in sorted(weights, reverse=True)]
        return next((run for run in runs if self._is_allowed(run, self.best_threshold(run))), runs[-1])

    def most_joined(self, run: Run, filters: Sequence[Decision]) -> Decision:
        """Each filter gets the lowest threshold that the allowance permits, and the least error in pieces then wins.

        If it permits none, the best F1 does.
        """
        tried = [[each._replace(low=low) for low in THRESHOLDS] for each in filters]
        lowest = [next((x for x in decisions if self._is_allowed(run, x)), None) for decisions in tried]
        if allowed := [decision for decision in lowest if decision is not None]:
            return min(allowed, key=lambda decision: self._score("pieces", run, decision))
        return max((x for decisions in tried for x in decisions), key=lambda x: self._score("F1", run, x))
