"""One installed tree under every MPI, and the refusal of two that do not fit."""

import shlex
import subprocess
import sys

import pytest
from mpi_jobs import INTEL_MPI, MPICH, MPICH_AT_RUN_TIME, OPEN_MPI, OPEN_MPI_5, ROOT, Job

each_mpi = pytest.mark.parametrize(
    "chosen", [OPEN_MPI, OPEN_MPI_5, MPICH_AT_RUN_TIME, INTEL_MPI], ids=lambda mpi: mpi.name
)


def partition(river, mpi):
    subprocess.run(["make", "-sB", "partitioned", f"MPICC={mpi.tool('mpicc')}"], cwd=river.folder, check=True)


@each_mpi
def test_the_river_gives_its_serial_levels(river, prefix, chosen):
    partition(river, chosen)
    table = river.folder / "river/levels.csv"
    assert river.run().status == 0
    serial = table.read_text()
    table.unlink()
    outcome = river.execute([*chosen.launcher(2), prefix / "bin/dimr-run", "partitioned.xml"], RIVER_RANKS="0:1")
    assert outcome.status == 0 and "warning" not in outcome.output.lower(), outcome.output
    assert f"MPI: {chosen.title}" in outcome.output and 'which component "river" links' in outcome.output
    assert table.read_text() == serial


@each_mpi
def test_a_host_that_owns_mpi_is_followed(river, prefix, chosen):
    partition(river, chosen)
    flags = [f"-I{prefix}/include", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib", "-ohost", "-ldimr", "-lm"]
    assert river.execute([chosen.tool("mpicc"), ROOT / "capi-tests/mpi_host.c", *flags]).status == 0
    outcome = river.execute([*chosen.launcher(4), "./host", "variables"], RIVER_RANKS="1:3")
    assert outcome.status == 0, outcome.output


@each_mpi
def test_without_a_kernel_that_links_mpi_the_launcher_decides(model, prefix, chosen):
    model.pair("plain", "other").edit("<library>other</library>", "<library>other</library><process>1</process>")
    outcome = model.execute([*chosen.launcher(2), prefix / "bin/dimr-run", "dimr_config.xml"])
    assert outcome.status == 0 and f"MPI: {chosen.title}" in outcome.output, outcome.output
    assert "belongs to the launcher" in outcome.output
    version = model.execute([*chosen.launcher(1), prefix / "bin/dimr-run", "--version"]).output
    assert f"\nMPI: {chosen.title}" in version


@pytest.mark.parametrize("chosen", [OPEN_MPI_5, MPICH_AT_RUN_TIME, INTEL_MPI], ids=lambda mpi: mpi.name)
def test_the_conformance_cases_with_mpi_pass(model, prefix, chosen):
    """The suite calls mpicc, and mpirun with the flags of Open MPI 4, so scripts stand in for both."""
    skip_flags = 'while [ "$1" != -n ]; do shift; done; shift'
    scripts = {
        "mpicc": f'exec {chosen.tool("mpicc")} "$@"',
        "mpirun": f'{skip_flags}\nPATH=${{PATH#*:}} exec {shlex.join(map(str, chosen.launcher(0)[:-1]))} "$@"',
    }
    for name, text in scripts.items():
        (model.folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (model.folder / name).chmod(0o755)
    cases = sorted((ROOT / "tests/conformance/cases").glob("*/mpi_*.xml"))
    binaries = ["--runner", prefix / "bin/dimr-run", "--library", prefix / "lib/libdimr.so"]
    command = [sys.executable, ROOT / "tests/conformance/run", *binaries, *cases]
    outcome = model.execute(["sh", "-c", 'PATH=$PWD:$PATH exec "$@"', "-", *command])
    assert outcome.status == 0 and f"{len(cases)} passed" in outcome.output and cases, outcome.output


@pytest.mark.parametrize("command", [[], ["check"]])
@pytest.mark.parametrize("kernels, launcher", [(INTEL_MPI, OPEN_MPI), (OPEN_MPI, INTEL_MPI)], ids=["intel", "openmpi"])
def test_the_launcher_of_another_mpi_is_refused(river, kernels, launcher, command):
    partition(river, kernels)
    outcome = river.execute(launcher.command(2, *command, "partitioned.xml"), RIVER_RANKS="0:1")
    other = "Open MPI" if launcher is OPEN_MPI else "Intel MPI"
    assert outcome.status != 0 and f"the launcher of {other} does not fit {kernels.title}" in outcome.output
    assert f"Start it with the mpirun of {kernels.title}" in outcome.output
    assert not (river.folder / "river/levels.csv").exists()


def test_kernels_of_two_mpis_are_refused_by_a_run_and_by_check(model, built):
    job = Job(model, OPEN_MPI, built).pair("0", "1")
    (model.folder / "libcf_dll.so").write_bytes(INTEL_MPI.kernel("cf_dll", built).read_bytes())
    ran, checked = job.run(2), model.inspect("check")
    for outcome in ran, checked:
        assert outcome.status == 1 and 'component "cf_dll" links Intel(R) MPI' in outcome.output, outcome.output
        assert OPEN_MPI.title in outcome.output
    assert ran.calls == [[], []]


def test_a_build_with_one_mpi_refuses_a_kernel_with_another(model, built):
    Job(model, OPEN_MPI, built).write({"flow": "0"})
    for command in [], ["check"]:
        outcome = model.execute([MPICH.folder / "dimr-run", *command, "dimr_config.xml"])
        assert outcome.status == 1 and OPEN_MPI.title in outcome.output and "MPICH" in outcome.output


def test_dimr_mpi_overrides_the_launcher(model):
    model.pair("plain", "other").edit("<library>other</library>", "<library>other</library><process>1</process>")
    outcome = model.execute(INTEL_MPI.command(2, "dimr_config.xml"), DIMR_MPI="libmpich.so.12")
    assert outcome.status == 0 and "MPI: MPICH" in outcome.output and "DIMR_MPI names" in outcome.output


@pytest.mark.parametrize("value, words", [("/no/libmpi.so", "/no/libmpi.so"), ("libm.so.6", "no MPI library")])
def test_ranks_without_an_mpi_never_run_alone(model, value, words):
    outcome = model.lone("plain").execute(OPEN_MPI.command(2, "dimr_config.xml"), DIMR_MPI=value)
    assert outcome.status != 0 and "DIMR_MPI is" in outcome.output and words in outcome.output and not outcome.calls


def test_a_serial_run_loads_no_mpi(model):
    outcome = model.pair("plain", "other").run(LD_DEBUG="files")
    assert outcome.status == 0 and "libplain.so" in outcome.output and "libmpi" not in outcome.output
