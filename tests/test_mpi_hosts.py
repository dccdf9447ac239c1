import shutil
import subprocess

import pytest
from conftest import ROOT


@pytest.fixture
def host(river, mpi):
    subprocess.run(["make", "-sB", "partitioned", f"MPICC={mpi.tool('mpicc')}"], cwd=river.folder, check=True)
    flags = ["-Wall", "-Wextra", "-Werror", f"-I{ROOT}/include", f"-L{mpi.folder}", f"-Wl,-rpath,{mpi.folder}"]
    compiled = river.execute([mpi.tool("mpicc"), *flags, ROOT / "capi-tests/mpi_host.c", "-ohost", "-ldimr", "-lm"])
    assert compiled.status == 0, compiled.output

    def run(scenario, river_ranks):
        outcome = river.execute([*mpi.launcher(4), "./host", scenario], RIVER_RANKS=river_ranks)
        assert outcome.status == 0, outcome.output
        return outcome

    return run


def test_variables_and_the_clock_reach_every_rank(river, host):
    host("variables", "1:3")
    log = (river.folder / "dimr_redirected.log").read_text().splitlines()
    assert len(log) == 2 and '"river/nothing"' in log[0] and 'set_var of "river/misspelt" had no effect' in log[1]


def test_a_host_may_split_the_world(river, host):
    for half in ("even", "odd"):
        shutil.copytree(river.folder, river.folder / half, ignore=shutil.ignore_patterns("even", "host"))
    host("halves", "0 1")
    rows = [len((river.folder / half / "river/levels.csv").read_text().splitlines()) for half in ("even", "odd")]
    assert rows == [121, 61]


@pytest.mark.parametrize(
    "scenario, river_ranks, words", [("mistakes", "1:3", "0 s for rank 2\n"), ("late", "1", "MPI was finalized")]
)
def test_wrong_calls_are_errors_and_never_hang(river, host, scenario, river_ranks, words):
    outcome = host(scenario, river_ranks)
    assert words in outcome.output + (river.folder / "dimr_redirected.log").read_text()


def test_runs_use_up_no_communicators(host):
    assert host("again", "0").output.count("balance error") == 2100
