"""The history of a run, and its progress as the user asked to see it."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ._results import Stats, Step


class Monitor:
    def __init__(self, progress: bool | Callable[[Step], object]) -> None:
        self._progress, self._started = progress, time.perf_counter()
        self._history: list[Step] = []
        self._bar: Any = None

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Hold the progress bar, if there is to be one."""
        if self._progress is not True:
            yield
            return
        from tqdm import tqdm

        with tqdm(unit=" products", leave=False, unit_scale=True) as self._bar:
            try:
                yield
            finally:
                self._bar = None

    def record(self, stage: str, products: int, lower: float = 0.0, upper: float = math.inf) -> None:
        step = Step(stage, products, lower, upper)
        self._history.append(step)
        if callable(self._progress):
            self._progress(step)
        elif self._bar is not None:
            self._bar.set_description_str(stage, refresh=False)
            self._bar.set_postfix_str(f"{lower:.4g} <= kappa <= {upper:.4g}" if lower else "", refresh=False)
            self._bar.update(products - self._bar.n)

    def stats(self, method: str, products: int, norm_estimated: bool = False) -> Stats:
        return Stats(method, products, time.perf_counter() - self._started, tuple(self._history), norm_estimated)
