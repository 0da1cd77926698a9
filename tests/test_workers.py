import shutil
import socket

import pytest

import cosim
from cosim import progress, workers
from tests.cases import DATA, drafted
from tests.cluster import cluster


@pytest.mark.early
def test_processes_and_a_cluster_that_loses_a_worker_give_the_local_result(tmp_path):
    shutil.copytree(DATA / "mixed", tmp_path / "feeder")
    data = drafted(tmp_path / "feeder" / "master.dss") | {"storage": []}
    data["hosting"] = {"buses": ["a", "b", "c", "d", "pair", "single", "shop"]}
    scenario = cosim.build_scenario(data)
    shutil.rmtree(tmp_path / "feeder")  # the workers must get it from the client
    alone = cosim.hosting(scenario, workers=1).table("hosting")
    assert cosim.hosting(scenario, workers=2).table("hosting").equals(alone)

    with cluster(tmp_path, workers=2) as (address, processes):

        def kill_midway(label, done, total):
            if done == 2:
                processes[0].kill()

        with progress.heard_by(kill_midway):
            assert cosim.hosting(scenario, scheduler=address).table("hosting").equals(alone)
        assert processes[0].poll() is not None


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.5)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(cosim.InputError, match="No dask scheduler answers"):
            cosim.hosting("scene1", scheduler=f"tcp://127.0.0.1:{unheard.getsockname()[1]}")


def test_shared_work_gives_its_answers_in_order_and_the_first_items_error():
    with workers.open_workers(2) as pool:
        assert pool.map(int, list("0123456789")) == list(range(10))
        with pytest.raises(ValueError, match="'first'"):
            pool.map(int, ["1", "first", "2", "second", "3"])
        assert pool.map(int, list("4321")) == [4, 3, 2, 1]
