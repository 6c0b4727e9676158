"""Jobs that run ahead on other cores."""

import multiprocessing
import os
import time
from contextlib import closing, suppress
from functools import partial

import pytest

from wgdesign._processes import results_in_order


def after(seconds, result, progress):
    time.sleep(seconds)
    progress(f"finished {result}")
    return result


def until_stopped(progress):
    with suppress(KeyboardInterrupt):
        while True:
            progress("working")
            time.sleep(0.01)
    return "what it had"


def fatal_in_a_worker(parent, progress):
    if os.getpid() != parent:
        os._exit(1)
    return "run here"


def test_results_come_in_order_and_closing_stops_the_rest():
    others = multiprocessing.active_children()
    jobs = iter([partial(after, 0.5, "slow"), None, partial(after, 0, "quick"), until_stopped])
    messages = []
    with closing(results_in_order(jobs, 2, messages.append, preload=int)) as results:
        assert [next(results), next(results)] == ["slow", "quick"]
    assert "finished quick" in messages
    assert multiprocessing.active_children() == others


def test_ctrl_c_gives_what_the_jobs_had():
    def interrupt(message):
        raise KeyboardInterrupt

    results = results_in_order(iter([until_stopped]), 2, interrupt, preload=int)
    assert next(results) == "what it had"
    with pytest.raises(KeyboardInterrupt):
        next(results)


def test_the_job_of_a_worker_that_dies_is_run_by_its_parent():
    jobs = iter([partial(fatal_in_a_worker, os.getpid())] * 3)
    assert list(results_in_order(jobs, 2, len, preload=int)) == ["run here"] * 3


def test_no_job_starts_after_the_last_that_is_needed():
    drawn = []

    def jobs():
        for job in (partial(after, 1, "slow"), partial(after, 0, "enough"), until_stopped):
            drawn.append(job)
            yield job

    with closing(results_in_order(jobs(), 2, len, preload=int, is_last=lambda result: result == "enough")) as results:
        assert [next(results), next(results)] == ["slow", "enough"]
    assert len(drawn) == 2
