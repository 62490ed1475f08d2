"""Ray actors that work on blocks of people, and the process that deals the blocks to them.

A block stays with its actor, which reads it once and keeps its features. `shard_workers.py` is the other end of the
connection. Tasks and results pass through here as bytes, so this process never imports torch.
"""

import os
import pickle
import queue
import socket
import threading
import time
from collections import Counter
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from autotransfer.errors import SearchError
from autotransfer.execution.messages import WorkerSetup

ATTEMPTS = 3
COUNT_NODES_SECONDS = 3
WAIT_SECONDS = 300

Place = tuple[str, int]
"""A node's id, and the number of an actor on it."""


# It reserves no CPU, so that networks can train on the same nodes between rounds of heads.
@ray.remote(num_cpus=0)
class BlockWorker:
    """Runs tasks on what `setup.work` holds, which is unpacked before the first."""

    def __init__(self, setup: WorkerSetup, sharing: int) -> None:
        self._setup, self._sharing = setup, sharing
        self._data: Any = None

    def run(self, task: bytes, item: bytes) -> tuple[bool, bytes]:
        """Whether the task succeeded, and its pickled result or error."""
        try:
            if self._data is None:
                self._setup.apply(self._sharing)
                self._data = pickle.loads(self._setup.work)()
            return True, cloudpickle.dumps(pickle.loads(task)(self._data, pickle.loads(item)))
        except Exception as error:
            if len(error.args) == 1 and isinstance(error.args[0], str):
                error.args = (f"On {socket.gethostname()}: {error.args[0]}",)
            return False, cloudpickle.dumps(error)


@dataclass
class _Call:
    ticket: int
    task: Any
    block: int
    item: bytes
    deaths: int = 0


class Dealer:
    """Keeps an actor for each CPU of each node, up to `most`, and their blocks even as nodes come and go."""

    def __init__(self, connection: Connection, most: int) -> None:
        self._connection, self._most = connection, most
        self._setup = ray.put(connection.recv())
        self._events: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self._tasks: dict[int, Any] = {}
        self._places: list[Place] = []
        self._actors: dict[Place, Any] = {}
        self._owners: dict[int, Place] = {}
        self._loads: Counter[Place] = Counter()
        self._next_count = 0.0

    def serve(self) -> None:
        """Deal until the search ends this process."""
        threading.Thread(target=self._listen, daemon=True).start()
        while True:
            match self._events.get():
                case "task", number, content:
                    self._tasks[number] = ray.put(content)
                case "forget", number:
                    del self._tasks[number]
                case "run", ticket, number, block, item:
                    self._start(_Call(ticket, self._tasks[number], block, item))
                case "ended", call, place, actor, future:
                    self._end(call, place, actor, future)

    def _listen(self) -> None:
        try:
            while True:
                self._events.put(self._connection.recv())
        finally:
            os._exit(0)

    def _start(self, call: _Call) -> None:
        deadline = time.monotonic() + WAIT_SECONDS
        while not self._count_nodes():
            if time.monotonic() > deadline:
                return self._fail(call, f"No node of the cluster has offered a CPU for {WAIT_SECONDS} s.")
            time.sleep(1)
        place = self._owner(call.block)
        if place not in self._actors:
            sharing = sum(node == place[0] for node, _ in self._places)
            there = NodeAffinitySchedulingStrategy(place[0], soft=False)
            self._actors[place] = BlockWorker.options(scheduling_strategy=there).remote(self._setup, sharing)  # type: ignore[attr-defined]
        actor = self._actors[place]
        future = actor.run.remote(call.task, call.item).future()
        future.add_done_callback(lambda done: self._events.put(("ended", call, place, actor, done)))

    def _end(self, call: _Call, place: Place, actor: Any, future: Any) -> None:
        if future.exception() is None:
            return self._connection.send(("result", call.ticket, *future.result()))
        # An actor runs its calls in order, so only the first that fails can have killed it.
        if self._actors.get(place) is actor:
            del self._actors[place]
            self._next_count = 0
            call.deaths += 1
        if call.deaths < ATTEMPTS:
            return self._start(call)
        cause = str(future.exception()).strip().partition("\n")[0]
        self._fail(call, f"A worker died {ATTEMPTS} times, most likely out of memory. Lower --workers. {cause}")

    def _fail(self, call: _Call, message: str) -> None:
        self._connection.send(("result", call.ticket, False, pickle.dumps(SearchError(message))))

    def _owner(self, block: int) -> Place:
        """The block's place. It moves only if that has gone, or holds two blocks more than another."""
        lightest, owner = min(self._places, key=self._loads.__getitem__), self._owners.get(block)
        if owner is not None and owner in self._places and self._loads[owner] <= self._loads[lightest] + 1:
            return owner
        if owner is not None:
            self._loads[owner] -= 1
        self._loads[lightest] += 1
        self._owners[block] = lightest
        return lightest

    def _count_nodes(self) -> int:
        if time.monotonic() >= self._next_count or not self._places:
            self._next_count = time.monotonic() + COUNT_NODES_SECONDS
            cpus = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]}
            places = [(node, number) for node, count in cpus.items() for number in range(count)]
            self._places = sorted(places, key=lambda place: place[::-1])[: self._most or None]
            self._connection.send(("workers", len(self._places)))
        return len(self._places)
