import argparse

import pytest

from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cluster.capacity import expected_task_memory
from spider_dask.cluster.connection import connect
from spider_dask.cluster.launch import local
from spider_dask.cluster.options import ClusterOptions
from spider_dask.errors import SpiderError


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "1 or more"),
        ({"workers": 1.5}, "1 or more"),
        ({"memory_limit": "plenty"}, "not an amount of memory"),
        ({"memory_limit": "2"}, "at least 400MB"),
        ({"memory_limit": "300MB"}, "at least 400MB"),
        ({"scheduler": "tcp://127.0.0.1:1", "workers": 2}, "leave out `workers`"),
        ({"scheduler": ""}, "empty string"),
        ({"file": "a.yaml", "memory_limit": "2GB"}, "set in a.yaml"),
    ],
)
def test_unusable_options_are_refused(options, message):
    with pytest.raises(SpiderError, match=message):
        ClusterOptions(**options)


def test_a_file_name_is_not_a_cluster():
    with pytest.raises(SpiderError, match="pass ClusterOptions"), connect("slurm.yaml"):
        pass


def test_command_line_gives_the_same_options():
    parser = argparse.ArgumentParser()
    add_cluster_options(parser)
    parsed = parser.parse_args(["--workers", "3", "--memory-limit", "2GB"])
    assert cluster_options(parsed) == ClusterOptions(workers=3, memory_limit="2GB")
    assert cluster_options(parser.parse_args(["--cluster", "a"])) == ClusterOptions(file="a")


def test_many_cores_do_not_starve_each_other_of_memory(monkeypatch):
    monkeypatch.setattr(local, "CPU_COUNT", 128)
    monkeypatch.setattr(local, "available_memory", lambda: 8 * 10**9)
    assert local.local_size(ClusterOptions()) == (8, 10**9)
    assert local.local_size(ClusterOptions(memory_limit="4GB")) == (2, 4 * 10**9)
    assert expected_task_memory(ClusterOptions(workers=4)) == 1_300_000_000
