"""`spider-dask cluster`, and who may use what it started."""

import json
import signal
import stat

import pytest
from dask import delayed
from distributed import Client

from spider_dask.cli.main import main
from spider_dask.cluster import connection
from spider_dask.cluster.connection import connect
from spider_dask.cluster.launch.credentials import Credentials
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.runner import run_tasks
from spider_dask.errors import SpiderError
from tests.cluster.support import command


def test_a_kept_cluster_serves_only_those_with_its_file(tmp_path, monkeypatch):
    access = tmp_path / "access.json"
    with command(tmp_path, "cluster", access, "--workers", 1) as server:
        server.wait_for(lambda: "--scheduler" in server.log)
        assert stat.S_IMODE(access.stat().st_mode) == 0o600
        assert "Dashboard: http://127.0.0.1:" in server.log and "ssh -N -L" in server.log

        workers = []
        for _ in range(2):
            with connect(ClusterOptions(scheduler=access)) as client:
                workers.append(client.nthreads())
        assert workers[0] == workers[1]

        address = json.loads(access.read_text())["address"]
        # This one trusts the scheduler, so the refusal can only be the scheduler's.
        stranger = Credentials.generate().security()
        stranger.tls_ca_file = json.loads(access.read_text())["certificate"]
        with monkeypatch.context() as patch:
            patch.setattr(connection, "CONNECT_SECONDS", 1)
            for bare in (address, address.replace("tls:", "tcp:"), "udp://127.0.0.1:x"):
                refusal = pytest.raises(SpiderError, match="holds the credentials")
                with refusal, connect(ClusterOptions(scheduler=bare)):
                    pass
            with pytest.raises(OSError):
                connection.new_client(address, stranger)
        with pytest.raises(ValueError, match="No clients found"):
            Client.current()

        with connect(ClusterOptions(scheduler=access)) as client:
            results = run_tasks(client, map(delayed(abs), range(10**6)), total=10**6, label="")
            next(results)
            server.press(signal.SIGINT)
            with pytest.raises(SpiderError, match="scheduler"):
                list(results)
        assert server.finish() == 0
    assert not access.exists()
    assert "Traceback" not in server.log


def test_an_existing_file_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    assert main(["cluster", str(tmp_path / "notes")]) == 2
    assert "exists" in capsys.readouterr().err
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize("content", [None, "jobs: 4", "[]"])
def test_a_file_that_names_no_scheduler(tmp_path, content):
    path = tmp_path / "access"
    if content:
        path.write_text(content)
    refusal = pytest.raises(SpiderError, match="Cannot read a scheduler's address")
    with refusal, connect(ClusterOptions(scheduler=path)):
        pass
