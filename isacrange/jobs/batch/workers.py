"""Where independent pieces of work run: on threads, on processes, or on a Dask cluster."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from isacrange.core import stopping
from isacrange.core.errors import IsacError, gist
from isacrange.core.parallel import Mapper, cores, in_order, threaded
from isacrange.core.quantities import whole

_MOST_ON_WINDOWS = 61
_TIDYING_S = 1.5


@contextmanager
def workers(jobs: int | None, scheduler: str | None, *, processes: bool) -> Iterator[Mapper]:
    """A map that keeps the order of its input. `jobs` defaults to the number of cores."""
    jobs = cores() if jobs is None else whole(jobs, "--jobs", 1, 1024)
    if scheduler:
        with _cluster(scheduler) as mapper:
            yield mapper
    elif processes and jobs > 1 and _may_have_children():
        with _processes(jobs) as mapper:
            yield mapper
    else:
        yield partial(threaded, threads=jobs)


def _may_have_children() -> bool:
    """A worker of the user's own pool may not."""
    import multiprocessing

    return not multiprocessing.current_process().daemon


def _start_worker() -> None:
    stopping.on_signals(at_once=False)
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()


def _end_with_parent(parent: int) -> None:
    """A parent that was killed can tell nobody. The file in hand is dropped first."""
    import multiprocessing

    process = multiprocessing.parent_process()
    while process and process.is_alive() and os.getppid() == parent:
        time.sleep(0.2)
    stopping.ask()
    time.sleep(_TIDYING_S)
    os._exit(1)


@contextmanager
def _processes(jobs: int) -> Iterator[Mapper]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    # A fork inherits the loaded libraries, so start-up is paid once. Elsewhere than on Linux it is not safe.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(jobs, _MOST_ON_WINDOWS) if os.name == "nt" else jobs, context, _start_worker)
    try:
        yield partial(in_order, pool, ahead=4 * jobs)
    except BrokenExecutor:
        raise IsacError("a worker process died, perhaps for lack of memory: run again with fewer --jobs") from None
    except (KeyboardInterrupt, GeneratorExit):
        for worker in set(multiprocessing.active_children()) - others:  # each then drops its file, and tidies up
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Mapper]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise IsacError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(
            address, timeout=float(os.environ.get("ISACRANGE_SCHEDULER_TIMEOUT_S", 10)), set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise IsacError(f"no Dask scheduler at {address} ({gist(error)}): start one with `dask scheduler`") from None

    class Pool:
        @staticmethod
        def submit(work: Any, item: Any) -> Any:
            return client.submit(partial(work, item), pure=False)  # bound, or Dask would take the item apart

    with client:
        try:
            yield partial(in_order, Pool, ahead=max(4 * sum(client.nthreads().values()), 16))
        except KilledWorker:
            raise IsacError("Dask's workers keep dying on one piece of work: give them more memory") from None
