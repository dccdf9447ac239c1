"""The hosts in capi-tests, built against an installed tree."""

import re
import shutil
import subprocess

import pytest
from conftest import LIBRARY, ROOT
from mpi_jobs import OPEN_MPI

RELEASED = ROOT / "capi-tests/released"
VALGRIND = ["valgrind", "-q", "--error-exitcode=9", "--leak-check=full", "--errors-for-leak-kinds=definite"]
FLAGS = ["-g", "-Wall", "-Wextra", "-Werror", f"-I{ROOT}/include"]
LINK = [f"-L{LIBRARY.parent}", f"-Wl,-rpath,{LIBRARY.parent}", "-ldimr", "-lm"]


@pytest.fixture(scope="session")
def hosts(prefix, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    settings = [f"-DCMAKE_PREFIX_PATH={prefix}", f"-DMPI_C_COMPILER={OPEN_MPI.tool('mpicc')}"]
    subprocess.run(["cmake", "-S", ROOT / "capi-tests", "-B", folder, *settings], check=True)
    subprocess.run(["cmake", "--build", folder, "--parallel", "2"], check=True)
    return folder


@pytest.fixture
def agrees(river):
    """Checks a host against dimr-run: the levels that it prints, and the river's own table."""
    table = river.folder / "river/levels.csv"
    assert river.run().status == 0
    expected = table.read_text()
    table.unlink()
    levels = {float(row[0]): float(row[3]) for row in (line.split(",") for line in expected.splitlines()[1:])}

    def agrees(command, count, whole=True, **env):
        outcome = river.execute(command, **env)
        assert outcome.status == 0, [line for line in outcome.output.splitlines() if not line.startswith("Dimr")]
        printed = [tuple(map(float, line.split())) for line in outcome.calls]
        assert len(printed) == count and printed == [(time, levels[time]) for time, _ in printed]
        assert not whole or table.read_text() == expected

    return agrees


def test_a_linked_c_host_runs_clean_under_valgrind(hosts, agrees):
    agrees([*VALGRIND, hosts / "linked_host", "dimr_config.xml"], 12, whole=False)


def test_a_loading_c_host_runs_clean_under_valgrind(hosts, agrees, prefix):
    agrees([*VALGRIND, hosts / "loading_host", prefix / "lib/libdimr.so", "dimr_config.xml"], 2, whole=False)


def test_a_cpp_host_calls_from_several_threads(hosts, agrees):
    agrees([hosts / "threaded_host", "dimr_config.xml"], 11)


def test_a_fortran_host_uses_the_module(hosts, agrees):
    agrees([hosts / "fortran_host", "dimr_config.xml"], 12)


def test_a_host_owns_mpi(hosts, agrees, river):
    subprocess.run(["make", "-sB", "libriver_mpi.so", f"MPICC={OPEN_MPI.tool('mpicc')}"], cwd=river.folder, check=True)
    agrees([*OPEN_MPI.launcher(2), hosts / "mpi_host", "whole"], 12, RIVER_RANKS="0:1")


def test_a_csharp_host_calls_as_delta_shell_does(hosts, agrees, river):
    elsewhere = river.folder / "elsewhere"
    elsewhere.mkdir()
    agrees(["env", "-C", elsewhere, "mono", hosts / "shell_host.exe", "../dimr_config.xml"], 12)
    assert not list(elsewhere.iterdir())


@pytest.mark.parametrize("host", ["released_c_host", "released_fortran_host", "recompiled_fortran_host"])
def test_a_released_host_runs_with_this_library(hosts, model, host):
    for file in (RELEASED / "dimr_config.xml", hosts / "libsampler.so", hosts / "libhollow.so"):
        shutil.copy(file, model.folder)
    outcome = model.execute([hosts / host])
    assert outcome.status == 0, outcome.output
    assert outcome.calls == ["logger 4 T", "feedback 4 T 23"] * ("fortran" in host)


def test_the_soname_stays(prefix):
    assert "soname: [libdimr.so]" in subprocess.check_output(["readelf", "-d", prefix / "lib/libdimr.so"], text=True)


def breaches(model, header):
    """What a compiler says of `header` after the released one, and of a use of each released name."""
    released = (RELEASED / "dimr.h").read_text()
    code = re.sub(r"/\*.*?\*/", "", released, flags=re.DOTALL)
    names = re.findall(r"#define (\w+) ", code) + re.findall(r"(\w+)\(", code) + re.findall(r"\(\*(\w+)\)", code)
    uses = "".join(f"typedef __typeof__({name}) *use_of_{name};\n" for name in [*names, "Bmi"])
    units = {"changed.c": f"{released}#undef DIMR_H\n{header}", "removed.c": header + uses}
    for name, text in units.items():
        (model.folder / name).write_text(text)
    return model.execute(["cc", "-std=c11", "-fsyntax-only", *units]).output


def test_the_header_only_grows(model):
    assert breaches(model, (ROOT / "include/dimr.h").read_text()) == ""


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("update(double dt)", "update(float dt)", "update"),
        ("int finalize(void);", "", "finalize"),
        ("DIMR_MAX_DIMS 6", "DIMR_MAX_DIMS 7", "DIMR_MAX_DIMS"),
        ("#define DIMR_ERROR_THREADS -7", "", "DIMR_ERROR_THREADS"),
        ("unsigned int level", "int level", "DimrLoggerCallback"),
    ],
)
def test_a_changed_or_lost_declaration_is_noticed(model, old, new, name):
    assert name in breaches(model, (RELEASED / "dimr.h").read_text().replace(old, new))
