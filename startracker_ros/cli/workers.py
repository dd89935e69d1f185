"""Work through many files on several cores, and give the results in order."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from ..support.errors import InputError

T = TypeVar("T")
R = TypeVar("R")
_MOST_JOBS = 8  # unless asked for more: each holds a photo and its maps in memory
_LEAST_TASKS = 4  # fewer are not worth starting processes for
_MOST_BATCH, _BATCHES_EACH = 4, 8
_work: Callable[[Any], Any]


def in_order(work: Callable[[T], R], tasks: Sequence[T], jobs: int | None) -> Iterator[R]:
    """The first task is done here, so that the workers start with the index and the libraries that it loaded."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    jobs = min(jobs or min(cores, _MOST_JOBS), len(tasks) - 1)
    if jobs < 2 or len(tasks) < _LEAST_TASKS:
        yield from map(work, tasks)
        return
    yield work(tasks[0])
    if opencv := sys.modules.get("cv2"):  # its threads would not survive the fork, and the cores are all taken
        opencv.setNumThreads(0)
    size = min(max(len(tasks) // (_BATCHES_EACH * jobs), 1), _MOST_BATCH)
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _start_worker, (work,))
    try:
        yield from pool.map(_do, tasks[1:], chunksize=size)
    except BrokenProcessPool:
        raise InputError("a worker was killed, most likely for want of memory; give --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(work: Callable[[Any], Any]) -> None:
    global _work
    _work, os.environ["OPENCV_FOR_THREADS_NUM"] = work, "1"
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # on Ctrl-C, only the parent has something to say


def _do(task: Any) -> Any:
    return _work(task)
