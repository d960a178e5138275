import time

import pytest
from dask import delayed

from spider_dask.cluster import workers
from spider_dask.cluster.connection import connect
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.runner import run_tasks
from spider_dask.cluster.stream import TASKS_PER_SLOT
from spider_dask.errors import SpiderError
from tests.cluster.support import wait_until


class ParticularError(SpiderError):
    pass


def fail(error):
    raise error


def run(client, tasks, total=1):
    return run_tasks(client, tasks, total=total, label="test")


def known_tasks(client):
    return len(client.cluster.scheduler.tasks)


def test_only_a_window_of_tasks_exists_at_a_time(client):
    made, results = [], []

    def tasks():
        for number in range(60):
            made.append(number)
            yield delayed(abs)(-number)

    for result in run(client, tasks(), 60):
        results.append(result)
        assert len(made) - len(results) <= 2 * TASKS_PER_SLOT * sum(client.nthreads().values())
    assert sorted(results) == list(range(60))
    wait_until(lambda: known_tasks(client) == 0)


def test_no_tasks_and_identical_tasks(client):
    assert list(run(client, [], 0)) == []
    assert list(run(client, [delayed(abs, pure=True)(-1)] * 3, 3)) == [1, 1, 1]


@pytest.mark.parametrize("error", [ParticularError("Do this."), TimeoutError("slow disk")])
def test_a_task_raises_its_own_error(client, error):
    with pytest.raises(type(error), match=f"^{error}$"):
        list(run(client, [delayed(fail)(error)]))


def test_leaving_early_cancels_the_rest(client, tmp_path):
    def mark(number):
        time.sleep(0.3 * bool(number))
        (tmp_path / str(number)).touch()

    results = run(client, [delayed(mark)(number) for number in range(8)], 8)
    next(results)
    results.close()
    wait_until(lambda: known_tasks(client) == 0)
    assert len(list(tmp_path.iterdir())) < 8


@pytest.mark.parametrize("cluster", [None, ClusterOptions()])
def test_the_callers_client_is_used_and_left_open(client, cluster):
    with connect(cluster) as found:
        assert found is client
    assert client.status == "running"


def test_a_path_that_workers_cannot_see(client, tmp_path):
    unseen = str(tmp_path / "elsewhere.zarr")
    with pytest.raises(SpiderError, match=f"cannot see {unseen}"), connect(paths=[unseen]):
        pass
    with connect(paths=[str(tmp_path)]):
        pass


def test_other_versions_stop_the_run_or_are_warned_of(caplog):
    def check(**versions):
        facts = workers.WorkerInfo(1, 10**9, workers.installed_versions() | versions, ())
        workers.check_worker("there", facts)

    with pytest.raises(SpiderError, match=r"has dask 1\.0 where .* same Python environment"):
        check(dask="1.0")
    check(numpy="1.0")
    assert "has numpy 1.0" in caplog.text


def test_tasks_start_in_order(client):
    def started(number):
        began = time.monotonic()
        time.sleep(0.02)
        return began, number

    results = run(client, (delayed(started)(number) for number in range(12)), 12)
    order = [number for _, number in sorted(results)]
    assert max(abs(place - number) for place, number in enumerate(order)) <= 2
