"""Spreads independent work over this machine's cores, or over a dask cluster.

A task carries all that it needs, the feeder's scripts included, and gives the same answer wherever it runs.
"""

import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property, partial
from typing import Any, Generic, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

from cosim import progress
from cosim.errors import InputError, SolveError
from cosim_controllers import effort

Item = TypeVar("Item")
Answer = TypeVar("Answer")

FEW = 4  # items that do not repay starting processes
CONNECT_SECONDS = 15
FIRST_WORKER_SECONDS = 60


@cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    if with_scipy:
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded in order to be found)

    return ThreadpoolController()


def one_thread(with_scipy: bool = True) -> Any:
    """Keep BLAS to one thread: the cores are already in use, and its sums would depend on their number.

    Only a search uses SciPy's own copy of BLAS. Other work need not wait for that to load.
    """
    return _libraries(with_scipy).limit(limits=1)


class _Done(NamedTuple, Generic[Answer]):
    """An answer with the work that it took, which may have been done in another thread or process."""

    answer: Answer
    work: effort.Effort


def _counted(function: Callable[[Item], Answer], item: Item) -> _Done[Answer]:
    with effort.counting() as work:
        return _Done(function(item), work)


def _quietly(function: Callable[[Item], Answer], item: Item) -> _Done[Answer]:
    with one_thread(), progress.heard_by(None):
        return _counted(function, item)


def _accepted(done: _Done[Answer]) -> Answer:
    """The answer. Its work now counts as the caller's."""
    for kind, amount in done.work.items():
        effort.count(kind, amount)
    return done.answer


def _call_pickled(task: bytes, item: bytes) -> Any:
    return pickle.loads(task)(pickle.loads(item))


class _Queue(Generic[Item, Answer]):
    """Items that this process and some others take in order, each whenever it is free."""

    def __init__(self, task: Callable[[Item], _Done[Answer]], items: Sequence[Item]) -> None:
        self._task = task
        self._items = items
        self._waiting = deque(range(len(items)))
        self._outcomes: list[Future[_Done[Answer]]] = [Future() for _ in items]

    def shared_with(self, pool: Executor, processes: int, label: str) -> list[Answer]:
        """The answers, or the error of the first item that has one."""
        from loky.backend.reduction import dumps

        # Pickled now, since work in this process may fill the caches of what is being sent.
        task = bytes(dumps(self._task))
        items = [bytes(dumps(item)) for item in self._items]

        def feed_a_process() -> None:
            while self._take(lambda number: pool.submit(_call_pickled, task, items[number]).result()):
                pass

        answers = []
        try:
            for _ in range(min(processes, len(items) - 1)):
                threading.Thread(target=feed_a_process, daemon=True).start()
            for outcome in progress.track(label, self._outcomes) if label else self._outcomes:
                while not outcome.done() and self._take(lambda number: self._task(self._items[number])):
                    pass
                answers.append(_accepted(outcome.result()))
        finally:
            self._waiting.clear()
        return answers

    def _take(self, work: Callable[[int], _Done[Answer]]) -> bool:
        """Do `work` on the number of the next item. Says whether there was one."""
        try:
            number = self._waiting.popleft()
        except IndexError:
            return False
        try:
            self._outcomes[number].set_result(work(number))
        except BaseException as error:
            self._outcomes[number].set_exception(error)
            self._waiting.clear()
            if isinstance(error, KeyboardInterrupt):  # it does not wait for the items before it
                raise
        return True


class Workers:
    """Both ways to spread work give the answers in the order of the items. `label` names a progress bar."""

    def __init__(self, count: int | None, stack: ExitStack, client: Any = None) -> None:
        self._count = count
        self._stack = stack
        self._client = client
        self._pools: dict[str, Executor] = {}

    @cached_property
    def count(self) -> int:
        """Of threads, and of processes: as given, or one a core."""
        import loky  # slow to load, and of no use to `simulate`

        return int(self._count or loky.cpu_count())

    @property
    def has_cluster(self) -> bool:
        return self._client is not None

    def threads(
        self, function: Callable[[Item], Answer], items: Sequence[Item], label: str = ""
    ) -> list[Answer]:
        """For work that shares large arrays, and spends its time in compiled code other than OpenDSS."""
        if "threads" not in self._pools:
            self._pools["threads"] = pool = ThreadPoolExecutor(self.count)
            self._stack.callback(pool.shutdown, cancel_futures=True)
        return _gather([self._pools["threads"].submit(_counted, function, item) for item in items], label)

    def map(
        self, function: Callable[[Item], Answer], items: Sequence[Item], label: str = "", fewest: int = FEW
    ) -> list[Answer]:
        """For work that uses OpenDSS. Fewer than `fewest` items are not worth starting processes for.

        This process is one of the `count` that do the work: a further one would only add its memory.
        """
        if self.has_cluster:
            return list(self.on_cluster(function, items, label))
        task = partial(_quietly, function)
        if self.count == 1 or len(items) < fewest:
            return [_accepted(task(item)) for item in (progress.track(label, items) if label else items)]
        if "processes" not in self._pools:
            import loky

            ignore_ctrl_c = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
            self._pools["processes"] = pool = loky.ProcessPoolExecutor(self.count - 1, **ignore_ctrl_c)
            self._stack.callback(pool.shutdown, kill_workers=True)
        try:
            return _Queue(task, items).shared_with(self._pools["processes"], self.count - 1, label)
        except BrokenExecutor:
            raise SolveError(
                "A worker process died: OpenDSS crashed, or memory ran out. Try --workers 1."
            ) from None

    def on_cluster(
        self, function: Callable[[Item], Answer], items: Sequence[Item], label: str = ""
    ) -> Iterator[Answer]:
        """As `map`, where there is a cluster. Each answer comes as soon as it and those before it are there."""
        from distributed import KilledWorker

        try:
            yield from _answers(self._client.map(partial(_quietly, function), items, pure=False), label)
        except KilledWorker:
            raise SolveError(
                "The same task killed several workers, most likely by a crash in OpenDSS."
            ) from None


def _gather(futures: list[Any], label: str) -> list[Any]:
    return list(_answers(futures, label))


def _answers(futures: list[Any], label: str) -> Iterator[Any]:
    try:
        for future in progress.track(label, futures) if label else futures:
            yield _accepted(future.result())
    except KeyboardInterrupt:
        for future in futures:
            future.cancel()
        raise


@contextmanager
def open_workers(
    count: int | None = None, scheduler: str | None = None, searches: bool = True
) -> Iterator[Workers]:
    """`count` threads and processes, by default one a core; with a `scheduler`, its dask cluster for the latter.

    `searches` says whether the work may search for a schedule.
    """
    if count is not None and count < 1:
        raise InputError(f"workers must be 1 or more, not {count}.")
    with ExitStack() as stack:
        stack.enter_context(one_thread(with_scipy=searches))
        client = stack.enter_context(_connect(scheduler)) if scheduler else None
        yield Workers(count, stack, client)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cluster needs dask. In the project\'s folder, run: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f'No dask scheduler answers at "{address}" ({error}). Start one: dask scheduler'
        ) from None
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(f"The scheduler has no workers. Start one: dask worker {address}") from None
    return client
