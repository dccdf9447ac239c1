"""Large input under `ulimit -v` and `-d`: each run succeeds or fails in order, and none aborts."""

import json
import re
import subprocess

import netCDF4
import numpy as np
import pytest
from bmi_models import compiled, item
from conftest import LIBRARY, PROGRAM
from grids import write_axes

# A host in C, which itself takes next to no memory.
C_HOST = """
int initialize(const char *), update(double), finalize(void);
int main(void) {
    if (initialize("dimr_config.xml")) return 1;
    int status = update(2);
    return (finalize() | status) != 0;
}
"""
# In MiB: enough to load the program and start it.
LEAST = {"-v": 64, "-d": 20}
SIDE = 400


def slab(basin, count, name="m"):
    library = compiled(basin.built, "slab")
    return basin.add(name, f"<inputFile>{count}</inputFile>", "deltares", library)


def fed(basin, count, *items, log="unlogged", more=""):
    slab(basin, count).couple("s", "m", *items, attributes=log).write("m", "s s_m", "0 1 2", more)


def field_file(basin, side):
    more = {"time": ("time", [0.0, 1, 2], {"units": "s"}), "v": ("time y x", np.ones((3, side, side)), {"units": "m"})}
    write_axes(basin.model.folder / "s.nc", range(side), range(side), "m", more)
    return basin.series("s", file="s.nc")


def other_grid(basin):
    axis = np.linspace(1, SIDE - 2, SIDE)
    write_axes(basin.model.folder / "grid.nc", axis, axis, "m")


def wide_table(basin):
    header = "time [s],v" + "".join(f",c{index}" for index in range(90_000))
    fed(basin.series("s", header + "".join(f"\n{time},1" + ",1" * 90_000 for time in (0, 9))), 1, item("v", "x"))


def table_in_utf16(basin):
    fed(basin.series("s", ("# " + "x" * 6_000_000 + "\ntime [s],v\n0,1\n9,1\n").encode("utf-16")), 1, item("v", "x"))


def many_items(basin):
    items = [item(f"a{k}", f"b{k}") for k in range(60_000)]
    slab(basin, 1).couple("m", "m", *items).write("m", "m_m", "0 1 2")


def many_times(basin):
    (basin.model.folder / "times").write_text("\n".join(map(str, range(2_000_000))))
    slab(basin, 1).couple("m", "m", item("a", "b")).write("m", "m_m", "times")


def large_field(basin):
    fed(field_file(basin, 1400), 1400**2, item("v", "x", targetUnits="mm"))


def large_mean_with_a_log(basin):
    netcdf4 = "<global_settings><logger_ncFormat>4</logger_ncFormat></global_settings>"
    fed(field_file(basin, 1000), 1000**2, item("v", "x", timeMethod="mean", targetUnits="m"), log="", more=netcdf4)


def large_chunk(basin):
    with netCDF4.Dataset(basin.model.folder / "s.nc", "w") as file:
        file.createDimension("time", 1000), file.createDimension("n", 6000)
        file.createVariable("time", "f8", "time").units = "s"
        file["time"][:] = range(1000)
        file.createVariable("v", "f8", ("time", "n"), zlib=True, chunksizes=(1000, 6000))[:] = 1
    fed(basin.series("s", file="s.nc"), 6000, item("v", "x"))


def regridded(method):
    def write(basin):
        other_grid(basin)
        regrid = f'method="{method}" target="grid.nc"'
        fed(field_file(basin, SIDE), SIDE**2, item("v", "x", regrid=regrid, targetUnits="m"))

    write.__name__ = method
    return write


def build_host(folder):
    flags = ["-xc", "-", "-xnone", LIBRARY, f"-Wl,-rpath,{LIBRARY.parent}", "-o", folder / "host"]
    subprocess.run(["cc", *flags], input=C_HOST, text=True, check=True)
    return folder / "host"


def under_rising_caps(model, flag, command, growth=1.3):
    """The outcomes of a command that fails, under more and more memory, until it succeeds."""
    cap = LEAST[flag]
    while True:
        outcome = model.execute(["sh", "-c", f'ulimit {flag} {int(cap * 1024)} && exec "$@"', "-", *command])
        if outcome.status == 0:
            return
        assert outcome.status == 1 and cap < 2048, f"under {cap} MiB: {outcome.output}"
        yield outcome
        cap *= growth


def is_told(outcome):
    """Whether the error says what was being done, and how much that takes."""
    return bool(re.search(r"out of memory: .+ (needs another \d+ MiB|chunk of \d+ bytes)", outcome.output))


CASES = [wide_table, table_in_utf16, many_items, many_times, large_field, large_mean_with_a_log, large_chunk]


@pytest.mark.parametrize(("runner", "flag"), [("program", "-v"), ("host", "-v"), ("host", "-d")])
@pytest.mark.parametrize("write", [*CASES, regridded("conserve"), regridded("bilinear")], ids=lambda it: it.__name__)
def test_a_run_that_lacks_memory_fails_in_order(basin, write, runner, flag):
    write(basin)
    command = [PROGRAM, "--summary", "summary.json", "dimr_config.xml"]
    if runner == "host":
        command = [build_host(basin.model.folder)]
    told = 0
    for outcome in under_rising_caps(basin.model, flag, command):
        told += is_told(outcome)
        assert is_told(outcome) or '"m": initialize' in outcome.output, outcome.output
        assert outcome.calls in ([], ["started", "finalized"], ["finalized"]), outcome.output
        assert runner == "host" or basin.summary()["outcome"] == "failed"
    assert told > 0


def test_weights_and_regrid_leave_no_file_when_they_lack_memory(basin):
    field_file(basin, SIDE), other_grid(basin)
    folder = basin.model.folder
    weights = ["weights", "-s", "s.nc", "-d", "grid.nc", "-m", "conserve", "--netcdf4", "-w", "w.nc"]
    for command in weights, ["regrid", "-w", "w.nc", "s.nc", "out.nc"]:
        before, told = set(folder.iterdir()), 0
        for outcome in under_rising_caps(basin.model, "-d", [PROGRAM, *command], growth=1.6):
            told += is_told(outcome)
            assert "out of memory" in outcome.output and set(folder.iterdir()) == before
        assert told > 0


def test_an_allocation_that_nothing_foresaw_ends_the_program_with_an_error_and_a_summary(basin):
    # An unclosed quote makes one cell of the rest of the file, which is gathered line by line.
    fed(basin.series("s", 'time [s],v\n0,1\n9,"' + ("1" * 999 + "\n") * 40_000), 1, item("v", "x"))
    command = ["sh", "-c", 'ulimit -d 81920 && exec "$@"', "-", PROGRAM, "--summary", "summary.json", "dimr_config.xml"]
    outcome = basin.model.execute(command)
    summary = json.loads((basin.model.folder / "summary.json").read_text())
    assert outcome.status == 1 and "could not be had" in outcome.output
    assert summary["outcome"] == "failed" and "out of memory" in json.dumps(summary)
