"""Clocks and memory gauges."""

import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import psutil

import cosim
from cosim.workers import one_thread


def seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def clocks(work):
    """Its seconds by the clock, its core-seconds in this process, and those of this thread alone."""
    gauges = (time.perf_counter, time.process_time, time.thread_time)
    before = [gauge() for gauge in gauges]
    work()
    return [gauge() - start for gauge, start in zip(gauges, before, strict=True)]


def side_by_side(rounds, **works):
    """Each work's least time, taking turns so that all meet the same noise."""
    times = [{name: seconds(work) for name, work in works.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) for name in works}


def watched(work, process=None):
    """Seconds and peak MiB of `work`, counting the process's children."""
    process, done, peak = process or psutil.Process(), threading.Event(), [0]

    def watch():
        while not done.wait(0.05):
            with suppress(psutil.Error):
                peak[0] = max(
                    peak[0], sum(each.memory_info().rss for each in [process, *process.children(True)])
                )

    threading.Thread(target=watch, daemon=True).start()
    spent = seconds(work)
    time.sleep(0.1)
    done.set()
    return spent, peak[0] / 2**20


def warm_up():
    """Load the libraries, and compile or load the kernels."""
    with tempfile.TemporaryDirectory() as folder:
        cosim.dispatch("truck", particles=2, iterations=1, out=folder)


def _warm_then(work, arguments):
    warm_up()
    with one_thread():
        return watched(lambda: work(*arguments))


def isolated(work, *arguments):
    """Seconds and peak MiB of `work` in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_warm_then, work, arguments).result()
