"""One decision as fast as it can be had: through ONNX Runtime where that agrees with torch and wins."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from autotransfer.export.probes import probe_trials
from autotransfer.models.committee import Committee, Readings
from autotransfer.trials.trials import Layout

Function = Callable[[Tensor], Sequence[Tensor]]
PROBES, TIMED_ROUNDS = 3, 3
# Of the size of the results, or of 1 if they are smaller.
TOLERANCE = 2e-3
# Torch has to be this much faster to be kept, so that the timer's noise does not change the choice from run to run.
MARGIN = 1.3
# A larger graph holds a big eigendecomposition. It would lose, and take long to open.
MOST_NODES = 15_000

# By committee, and by whether all that a personal model reads is asked for.
_functions: WeakKeyDictionary[Committee, dict[bool, Function]] = WeakKeyDictionary()


class Served(Committee):
    """A committee that takes single trials the fastest way. A `personal` model reads more of them than logits."""

    def __init__(self, committee: Committee, layout: Layout, personal: bool) -> None:
        plain = Committee.__new__(Committee)
        vars(plain).update(vars(committee))
        vars(self).update(vars(committee))
        known = _functions.setdefault(committee, {})
        for reads in {False, personal} - known.keys():
            known[reads] = _fastest(_function(plain, reads), layout)[0]
        self._fast = dict(known)
        self._fields = list(_fields(plain.read(torch.from_numpy(probe_trials(layout, 1))))) if personal else []

    def __getstate__(self) -> dict[str, object]:
        """A session cannot be copied, so a copy uses torch."""
        return vars(self) | {"_fast": {}}

    def logits(self, x: Tensor) -> Tensor:
        return self._fast[False](x)[0] if self._fast and len(x) == 1 else super().logits(x)

    def read(self, x: Tensor) -> Readings:
        if not (self._fast and self._fields and len(x) == 1):
            return super().read(x)
        return Readings(signal=x, **dict(zip(self._fields, self._fast[True](x), strict=True)))


def decision_ms(committee: Committee, layout: Layout, as_served: bool = True) -> float:
    """The usual milliseconds of one core that the decoders take for one trial.

    It is as `live` runs them or, without `as_served`, in torch, which spares the tenths of a second that tracing takes.
    """
    function = _function(committee, personal=False)
    if as_served:
        return _fastest(function, layout)[1]
    with torch.no_grad(), _one_thread():
        return _milliseconds(function, [torch.from_numpy(probe_trials(layout, 1))])


def _function(committee: Committee, personal: bool) -> Function:
    return lambda x: list(_fields(committee.read(x)).values()) if personal else [committee.logits(x)]


def _fields(readings: Readings) -> dict[str, Tensor]:
    return {name: value for name, value in vars(readings).items() if name != "signal" and value is not None}


def _fastest(function: Function, layout: Layout) -> tuple[Function, float]:
    probes = torch.from_numpy(probe_trials(layout, PROBES)).split(1)
    with torch.no_grad(), _one_thread():
        compiled = _compiled(function, probes[0])
        own = _milliseconds(function, probes)
        if compiled is None or not all(_agree(compiled(x), function(x)) for x in probes):
            return function, own
        theirs = _milliseconds(compiled, probes)
    return (compiled, theirs) if theirs < MARGIN * own else (function, own)


def _compiled(function: Function, example: Tensor) -> Function | None:
    from autotransfer.export.graph import as_model
    from autotransfer.export.runtime import open_session
    from autotransfer.export.tracing import traced_graph

    try:
        graph = traced_graph(function, example, "")
        if len(graph.node) > MOST_NODES:
            return None
        session = open_session(as_model(graph).SerializeToString())
        session.run(None, {"input": example.numpy()})
    except Exception:  # a user's own code may fail to trace in any way, and torch still serves it
        return None
    return lambda x: list(map(torch.from_numpy, session.run(None, {"input": x.numpy()})))


def _agree(ours: Sequence[Tensor], theirs: Sequence[Tensor]) -> bool:
    pairs = ((one.numpy(), other.numpy()) for one, other in zip(ours, theirs, strict=True))
    return all(np.allclose(one, other, 0, TOLERANCE * np.abs(other).max(initial=1)) for one, other in pairs)


def _milliseconds(function: Function, probes: Sequence[Tensor]) -> float:
    """In this thread's CPU time, which other programs do not lengthen. Windows counts that too coarsely."""
    clock = (
        time.thread_time if time.get_clock_info("thread_time").implementation.startswith("clock") else time.perf_counter
    )
    spent = []
    for x in TIMED_ROUNDS * list(probes):
        began = clock()
        function(x)
        spent.append(clock() - began)
    return 1000 * statistics.median(spent)


@contextmanager
def _one_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
