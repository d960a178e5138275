"""A run across hosts that are network namespaces, joined to each other and to nothing else."""

import os
import shutil
import signal
import subprocess
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.cluster.support import Driver, install_commands, wait_until, write_cluster_file

pytestmark = pytest.mark.slow

SUBNET = "10.213.0"


def ip(arguments):
    return subprocess.check_output(["ip", *arguments.split()], text=True)


def processes_on(host):
    return [int(pid) for pid in ip(f"netns pids {host}").split()]


def remove(host):
    for pid in processes_on(host):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    ip(f"netns delete {host}")


@pytest.fixture
def hosts():
    """A login host with the interface eth1, and two compute hosts with ib0."""
    if not shutil.which("ip"):
        pytest.skip("there is no ip command")
    prefix = f"spider-{uuid.uuid4().hex[:8]}"
    login, *nodes = names = [f"{prefix}-{name}" for name in ("login", "node1", "node2")]
    with ExitStack() as stack:
        for name in names:
            if subprocess.run(["ip", "netns", "add", name]).returncode:
                pytest.skip("making network namespaces needs root")
            stack.callback(remove, name)
            ip(f"-n {name} link set lo up")
        ip(f"-n {login} link add eth1 up type bridge")
        ip(f"-n {login} address add {SUBNET}.100/24 dev eth1")
        for number, node in enumerate(nodes, 1):
            ip(f"-n {login} link add port{number} type veth peer name ib0 netns {node}")
            ip(f"-n {login} link set port{number} master eth1 up")
            ip(f"-n {node} address add {SUBNET}.{number}/24 dev ib0")
            ip(f"-n {node} link set ib0 up")
        yield names


def install_slurm(folder, nodes):
    """Job N runs on node N, and later jobs wait for ever."""
    folder.mkdir()
    install_commands(
        folder,
        sbatch=f"""
        cd {folder}
        echo >>submitted
        job=$(wc -l <submitted)
        cp "$1" script-$job
        echo $job >queued-$job
        node=$(echo {" ".join(nodes)} | cut -d' ' -f$job)
        if [ -n "$node" ]; then
            echo $node >node-$job
            (ip netns exec $node bash script-$job; rm -f queued-$job) >log-$job 2>&1 &
        fi
        echo Submitted batch job $job
        """,
        squeue=f"cat {folder}/queued-* 2>/dev/null; true",
        scancel=f"""
        cd {folder}
        rm -f queued-$1
        [ -e node-$1 ] && ip netns pids $(cat node-$1) | xargs -r kill -9
        true
        """,
    )


def test_a_run_survives_the_loss_of_a_link(hosts, run, undisturbed, tmp_path):
    login, *nodes = hosts
    slurm, here = tmp_path / "slurm", Path(__file__).parent
    install_slurm(slurm, nodes)
    settings = {
        "interface": "ib0",
        "scheduler-options": {"interface": "eth1", "dashboard": False},
        "worker-extra-args": ["--preload", str(here / "link_cutter.py")],
        # The second host must still be welcome, however slowly it starts.
        "death-timeout": 600,
    }
    file = write_cluster_file(tmp_path, top={"jobs": 2, "wait": "5m"}, **settings)
    environment = os.environ | {
        "PATH": f"{slurm}{os.pathsep}{os.environ['PATH']}",
        "LINK_CUTTER_FOLDER": str(tmp_path),
    }
    arguments = (here / "pausing_driver.py", "", -1, *run.arguments, "--cluster", file)
    inside = ("ip", "netns", "exec", login)
    with Driver(tmp_path, *arguments, through=inside, env=environment) as driver:
        assert driver.wait(600) == 0, driver.log

    assert "Traceback" not in driver.log
    run.assert_same_as(undisturbed)
    cut, task = (tmp_path / "cut").read_text().split(maxsplit=1)
    [other] = {f"{SUBNET}.1", f"{SUBNET}.2"} - {cut}
    assert task in (tmp_path / f"tasks-{other}").read_text().splitlines()
    assert f"tls://{SUBNET}.100:" in (slurm / "script-1").read_text()
    assert not list(slurm.glob("queued-*"))
    wait_until(lambda: not any(map(processes_on, hosts)))
