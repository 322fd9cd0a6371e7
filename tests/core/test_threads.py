import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from notmf.threads import one_blas_thread, side_by_side, usable_cpus


@pytest.mark.parametrize(("quota", "limit"), [("50000 100000\n", 1), ("max 100000\n", None)])
def test_threads_follow_a_containers_cpu_limit(tmp_path, quota, limit):
    (file := tmp_path / "cpu.max").write_text(quota)
    assert usable_cpus(file) == (limit or usable_cpus(tmp_path / "absent"))


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_is_held_to_one_thread_until_the_last_caller_leaves():
    with threadpool_limits(2, "blas"):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() == {1}
        assert blas_threads() == {2}


def endless(progress):
    while True:
        progress(0.5)
        time.sleep(0.001)


def fail(_):
    raise ZeroDivisionError


def test_tasks_run_side_by_side_and_keep_their_order():
    meeting = threading.Barrier(2, timeout=60)
    tasks = [lambda _, name=name: (meeting.wait(), name)[1] for name in "ab"]
    assert side_by_side(*tasks, progress=lambda _: None) == ["a", "b"]


@pytest.mark.parametrize(("task", "progress"), [(fail, lambda _: None), (endless, fail)])
def test_an_error_in_a_task_or_the_report_stops_all_tasks(task, progress):
    with pytest.raises(ZeroDivisionError):
        side_by_side(endless, task, progress=progress)
