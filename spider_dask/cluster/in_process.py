"""Small work runs on threads of this process, which spares it seconds of start-up."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from dask.delayed import Delayed, delayed
from dask.local import get_sync
from dask.system import CPU_COUNT

from spider_dask.cluster.progress import Progress

_MOST_THREADS = 4


@dataclass(eq=False)
class InProcess:
    """Stands where a Client would, and runs the same delayed tasks."""

    threads: int = min(CPU_COUNT, _MOST_THREADS)
    # For each task.
    memory: int = 500_000_000

    def submit(self, function: Callable[..., Any], *arguments: Any, key: str) -> Any:
        # Wrapped, so that Dask does not search it for tasks each time that it is passed.
        return delayed(function(*arguments), name=key, traverse=False)

    def run(self, tasks: Iterable[Delayed], progress: Progress) -> Iterator[Any]:
        pool, running = ThreadPoolExecutor(self.threads), deque[Future[Any]]()

        def oldest() -> Any:
            progress.show(self.threads)
            result = running.popleft().result()
            progress.advance()
            return result

        try:
            for task in tasks:
                running.append(pool.submit(get_sync, task.dask, task.key))
                if len(running) > self.threads:
                    yield oldest()
            while running:
                yield oldest()
        finally:
            pool.shutdown(cancel_futures=True)
            progress.close()
