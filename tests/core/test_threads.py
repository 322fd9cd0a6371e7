import pytest
from threadpoolctl import threadpool_info

from notmf.threads import one_blas_thread, usable_cpus


@pytest.mark.parametrize(("quota", "limit"), [("50000 100000\n", 1), ("max 100000\n", None)])
def test_threads_follow_a_containers_cpu_limit(tmp_path, quota, limit):
    (file := tmp_path / "cpu.max").write_text(quota)
    assert usable_cpus(file) == (limit or usable_cpus(tmp_path / "absent"))


def test_blas_is_held_to_one_thread():
    with one_blas_thread():
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        assert all(pool["num_threads"] == 1 for pool in pools)
