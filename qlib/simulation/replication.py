"""Independent runs of one model, on any executor."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..numerics import arguments
from .comparison import check_model
from .flags import warn
from .notices import waiting
from .results import Measures, Run
from .run import as_replication, seed_sequence


class Replications(Measures, Sequence[Run]):
    """A sequence of runs. It also has their measures pooled, with intervals from the spread between runs."""

    def __init__(self, runs: Sequence[Run]) -> None:
        super().__init__()
        self._runs, self._aliases, self._joint_tops = tuple(runs), runs[0]._aliases, runs[0]._joint_tops
        for owner, part in runs[0]._walk():
            for name, measure in part._measures.items():
                alike: Any = [run._part(owner)._measures[name] for run in runs]
                self._part(owner)._measures[name] = type(measure).pooled(alike)
        self.customers = sum(run.customers for run in runs)
        reasons = {name: reason for run in reversed(runs) for name, reason in run.flags.items()}
        counts = Counter(name for run in runs for name in run.flags)
        # A few of many adequate runs will look short by chance.
        self.flags = {
            name: f"In {count} of {len(runs)} runs: {reasons[name]}"
            for name, count in counts.items()
            if name != "too_short" or 2 * count > len(runs)
        }

    def __getitem__(self, index: Any) -> Any:
        return self._runs[index]

    def __iter__(self) -> Iterator[Run]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def _title(self) -> str:
        return f"{len(self):,} independent runs, with {self.customers:,} customers in all"

    def _notes(self) -> list[str]:
        return list(self.flags.values())


def _one_run(model: Any, seed: np.random.SeedSequence, options: dict[str, Any]) -> Run:
    with as_replication():
        return model.simulate(seed=seed, **options)


def replicate(
    model: Any, runs: int = 20, customers: int | None = None, seed: Any = None, executor: Any = None, **options: Any
) -> Replications:
    """Simulate a model ``runs`` times independently. Other options (``horizon``, ...) go to ``model.simulate``.

    ``executor`` is anything with the ``submit`` of ``concurrent.futures.Executor``: a pool of processes or threads, or
    a Dask client. Run k has the same seed however the work is shared out, and whatever the number of runs.

    >>> from qlib import MM1
    >>> runs = replicate(MM1(arrival_rate=0.5, service_rate=1), runs=10, customers=10_000, seed=1)
    >>> len(runs), runs.wait.mean().half_width < runs[0].wait.mean().half_width
    (10, True)
    """
    check_model(model)
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise arguments.refusal("executor", executor, "be None or have submit(), like a concurrent.futures.Executor")
    root, options = seed_sequence(seed), options | {"customers": customers}
    keys = [(*root.spawn_key, index) for index in range(arguments.counting("runs", runs))]
    seeds = [np.random.SeedSequence(root.entropy, spawn_key=key) for key in keys]
    futures: list[Any] = []
    done: list[Run] = []
    try:
        with waiting() as notice:
            if executor is not None:
                futures.extend(executor.submit(_one_run, model, child, options) for child in seeds)
            for index, child in enumerate(seeds):
                done.append(futures[index].result() if futures else _one_run(model, child, options))
                notice.progress(len(done) / len(seeds))
    finally:
        for future in futures[len(done) :]:  # after an interrupt or an error, do not leave work queued
            future.cancel()
    replications = Replications(done)
    warn(replications.flags)
    return replications
