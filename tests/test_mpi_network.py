"""The partitioned river on two hosts. Each is a network namespace, and one virtual cable joins them."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import time

import pytest
from mpi_jobs import OPEN_MPI, ROOT, is_running, set_in_reach

# The namespaces have no other link, so nothing else can be reached from them.
NETWORK = "192.0.2.0/24"
ADDRESSES = {"near": "192.0.2.1", "far": "192.0.2.2"}


def ip(*words):
    return subprocess.run(["ip", *words], check=True, text=True, stdout=subprocess.PIPE).stdout


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


class Hosts:
    """The launcher and ranks 0 and 1 are on the host `near`, and ranks 2 and 3 on `far`."""

    def __init__(self, folder):
        self.folder, self.job = folder, None
        self.namespaces = {host: f"dimr-{os.getpid()}-{host}" for host in ADDRESSES}

    def connect(self):
        near, far = self.namespaces.values()
        ip("link", "add", "cable", "netns", near, "type", "veth", "peer", "name", "cable", "netns", far)
        for host, namespace in self.namespaces.items():
            ip("-n", namespace, "address", "add", f"{ADDRESSES[host]}/24", "dev", "cable")
            for link in ("lo", "cable"):
                ip("-n", namespace, "link", "set", link, "up")

    def start(self, *flags):
        # This takes the place of ssh. Open MPI tells hosts apart by name, so the far one gets its own.
        agent = self.folder / "enter_far_host"
        agent.write_text(
            f'#!/bin/sh\nshift\nexec ip netns exec {self.namespaces["far"]} unshare --uts sh -c "hostname far; $*"\n'
        )
        agent.chmod(0o755)
        settings = {
            "plm_rsh_agent": agent,
            "pml": "ob1",
            "btl": "self,tcp",
            "btl_tcp_if_include": NETWORK,
            "oob_tcp_if_include": NETWORK,
            "mpi_yield_when_idle": 1,
        }
        env = os.environ | {f"OMPI_MCA_{name}": str(value) for name, value in settings.items()}
        env |= {"RIVER_RANKS": "0:3", "HWLOC_COMPONENTS": "-gl,-opencl", "TMPDIR": "/tmp"}
        command = ["ip", "netns", "exec", self.namespaces["near"], OPEN_MPI.tool("mpirun"), "--allow-run-as-root"]
        command += ["--bind-to", "none", "--host", ",".join(f"{address}:2" for address in ADDRESSES.values())]
        command += ["-n", "4", OPEN_MPI.folder / "dimr-run", *flags, "partitioned.xml"]
        with (self.folder / "output.txt").open("w") as output:
            self.job = subprocess.Popen(
                command, cwd=self.folder, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )

    def start_endless(self, *flags):
        """Returns once the river has taken steps."""
        set_in_reach(self.folder, end_time="1e9")
        config = self.folder / "partitioned.xml"
        config.write_text(config.read_text().replace("99999999", "1e9"))
        self.start(*flags)
        table = self.folder / "river/levels.csv"
        assert wait_until(lambda: table.exists() and table.stat().st_size > 0), self.output()

    def output(self):
        return (self.folder / "output.txt").read_text()

    def processes(self, host):
        """Only the job's processes are in a namespace that this test has made."""
        return [pid for pid in map(int, ip("netns", "pids", self.namespaces[host]).split()) if is_running(pid)]

    def kill(self, host):
        for pid in self.processes(host):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return not self.processes(host)

    def remove(self, host):
        wait_until(lambda: self.kill(host))
        ip("netns", "delete", self.namespaces[host])


@pytest.fixture(scope="module")
def partitioned_river(tmp_path_factory):
    folder = shutil.copytree(ROOT / "examples/river", tmp_path_factory.mktemp("network") / "river")
    subprocess.run(["make", "-sB", "libriver_mpi.so", f"MPICC={OPEN_MPI.tool('mpicc')}"], cwd=folder, check=True)
    return folder / "libriver_mpi.so"


@pytest.fixture
def hosts(river, partitioned_river):
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("making network namespaces takes root, and ip from iproute2")
    hosts = Hosts(river.folder)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(lambda: hosts.job and hosts.job.wait(10))
        for host, namespace in hosts.namespaces.items():
            made = river.execute(["ip", "netns", "add", namespace])
            if made.status != 0:
                pytest.skip(f"this system allows no network namespace: {made.output}")
            cleanup.callback(hosts.remove, host)
        hosts.connect()
        shutil.copy(partitioned_river, river.folder)
        (river.folder / "river/levels.csv").unlink(missing_ok=True)
        yield hosts


def test_the_river_has_its_serial_levels_over_tcp(river, hosts):
    set_in_reach(hosts.folder, flood_start=0, flood_duration=3600, end_time=2400)
    table = river.folder / "river/levels.csv"
    assert river.run().status == 0
    serial = table.read_text()
    table.unlink()
    hosts.start()
    assert hosts.job.wait(60) == 0 and "warning" not in hosts.output().lower(), hosts.output()
    assert table.read_text() == serial and len(serial.splitlines()) > 40
    counters = ip("netns", "exec", hosts.namespaces["far"], "cat", "/sys/class/net/cable/statistics/tx_packets")
    assert int(counters) > 40 * 10


def test_the_job_ends_when_a_host_is_killed(hosts):
    hosts.start_endless()
    hosts.kill("far")
    assert hosts.job.wait(30) != 0, hosts.output()
    assert wait_until(lambda: not hosts.processes("near"), 10), hosts.output()


def test_a_cut_link_gets_a_warning_with_the_ranks_that_are_waited_for(hosts):
    hosts.start_endless("--stall-warning", "1")
    earlier = len(hosts.output())
    ip("-n", hosts.namespaces["far"], "link", "set", "cable", "down")
    # Which of the two comes depends on whether the cut finds the near ranks inside the river.
    warning = r'has waited .* for ranks (\d )?(2 3|\d:3)|in component "river".* any of its ranks 0:3'
    assert wait_until(lambda: re.search(warning, hosts.output()[earlier:])), hosts.output()
