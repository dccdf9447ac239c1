"""The logs, as the real NetCDF library reads them."""

import re
import runpy
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
from conftest import HOST, PROGRAM, ROOT
from mpi_jobs import OPEN_MPI

CONFORMANCE = runpy.run_path(str(ROOT / "tests/conformance/run"))
CLOCK = [("clock", "a")]


def read(path, items=slice(None)):
    """The times and each item's rows. Both readers must agree."""
    dumped = subprocess.check_output(["ncdump", "-p", "17,17", "-v", "time_offset", path], text=True)
    dumped = re.search(r"data:\s*(?:time_offset = ([^;]*))?", dumped)[1] or ""
    with netCDF4.Dataset(path) as log:
        times = log["time_offset"][:].tolist()
        assert times == [float(word) for word in dumped.replace(",", " ").split()]
        return times, [log[f"item{k}_values"][:].tolist() for k in range(1, len(log.variables) - 1)[items]]


@pytest.mark.parametrize("netcdf4", [False, True])
def test_the_layout_is_that_of_dimr(model, netcdf4):
    model.pair("plain", "fbc", out=[("clock", "a"), ("absent", "Rhône"), ("clock nan", "c")]).log(netcdf4=netcdf4)
    assert model.run().status == 0
    with netCDF4.Dataset(model.folder / "out.nc") as log:
        assert log.data_model == ("NETCDF4" if netcdf4 else "NETCDF3_CLASSIC")
        sizes = {name: None if size.isunlimited() else len(size) for name, size in log.dimensions.items()}
        items = {f"item{k}_nValues": 1 for k in (1, 2, 3)}
        assert sizes == {"strlen": 256, "time_offset": None, "nStations": 1, "name_strlen": 64} | items
        assert (
            (log.Conventions, log.featureType) == ("CF-1.7", "timeSeries") and log.title and log.source and log.history
        )
        assert (log["time_offset"].units, log["time_offset"].axis) == ("seconds since 1980-01-01T00:00:00", "T")
        item, station = log["item2_values"], log["station_name"]
        assert (item.dimensions, item.dtype) == (("time_offset", "item2_nValues"), "f8")
        assert (item.long_name, item.coordinates) == ("absent -> Rhône", "station_name")
        assert station.cf_role == "timeseries_id" and station[0].tobytes() == b"plain -> fbc".ljust(64)
    times, (clock, absent, nan) = read(model.folder / "out.nc")
    assert (times, clock, absent) == ([0, 60], [[0], [60]], [[-999000]] * 2) and np.isnan(nan).all()


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("fault", ["none", "fail_update", "throw_text", "exit_update", "crash_update"])
def test_the_log_has_what_the_probe_received(tmp_path, ranks, fault):
    """At uneven times. On two ranks the one that misbehaves is not the one that writes."""
    items = [("per_rank", "a"), (f"level_on_rank{ranks - 1}", "b"), ("very_negative", "c")]
    (tmp_path / "case.xml").write_text(f"""<!-- case\n file: uneven.tim 0 7 60 61.5 130 200\n--><dimrConfig>
        <control><parallel><startGroup><time>uneven.tim</time><coupler name="out"/><start name="rtc"/></startGroup>
        <start name="flow"/></parallel></control>
        <component name="flow"><library>dflowfm</library><process>0:{ranks - 1}</process>
        <mpiCommunicator>COMM</mpiCommunicator></component><component name="rtc"><library>cf_dll</library></component>
        <coupler name="out"><sourceComponent>flow</sourceComponent><targetComponent>rtc</targetComponent>
        {"".join(f"<item><sourceName>{s}</sourceName><targetName>{t}</targetName></item>" for s, t in items)}
        <logger><workingDir>.</workingDir><outputFile>out.nc</outputFile></logger></coupler></dimrConfig>""")
    case = CONFORMANCE["Case"].read(tmp_path / "case.xml")
    env = CONFORMANCE["lay_out"](case, tmp_path, CONFORMANCE["compile_probe"](tmp_path, ranks > 1))
    env |= {f"PROBE_dflowfm_{fault}": "4", "PROBE_fail_rank": str(ranks - 1)}
    env |= {"PROBE_COMMUNICATORS": "\nCOMM\n"}
    command = OPEN_MPI.command(2) if ranks > 1 else [PROGRAM]
    ending, _ = CONFORMANCE["execute"]([*command, "dimr_config.xml"], env)
    assert (ending == "succeeds") == (fault == "none")
    folder = tmp_path / "a/b/model"
    received = re.findall(r"cf_dll update .* a:=(\S+) b:=(\S+) c:=(\S+)", (folder / "trace.0").read_text())
    times, logged = read(folder / "out.nc")
    assert times == [0, 7, 60, 61.5, 130, 200][: 6 if fault == "none" else 4]
    assert [tuple(f"{item[k][0]:.12g}" for item in logged) for k in range(len(times))] == received


@pytest.mark.parametrize("steps", [3, 60_000])
@pytest.mark.parametrize("mischief", ["fail", "exit", "crash", "kill"])
@pytest.mark.parametrize("in_host", [False, True])
def test_no_exchange_is_lost_however_the_process_ends(model, steps, mischief, in_host):
    model.pair("plain", "other", out=CLOCK, time="0 1 1e9").log(netcdf4=True)
    host = [sys.executable, "-c", HOST + "start(); exit(dimr.update(1e9))"]
    command = host if in_host else [PROGRAM, "dimr_config.xml"]
    assert model.execute(command, MISCHIEF=f"plain:{mischief} late", LATE=str(steps), END="1e9", QUIET="1").status != 0
    times, (values,) = read(model.folder / "out.nc")
    assert times == list(range(steps + 1)) and values == [[time] for time in times]


@pytest.mark.parametrize("netcdf4", [False, True])
def test_an_array_is_logged_whole_as_it_grows_and_shrinks(model, netcdf4):
    items = [("clock array", "a"), ("clock varying", "b"), ("grid", "of ints")]
    model.pair("plain", "other", out=items, kind='type="pointer"').log(netcdf4=netcdf4)
    model.edit(
        "</item></coupler>", "</item><item><sourceName>clock</sourceName><targetName>z</targetName></item></coupler>"
    )
    assert model.run(END="240").status == 0
    times, (fixed, varying, ints, scalar) = read(model.folder / "out.nc")

    def rows(lengths, width):
        return [[time + i / 8 if i < length else None for i in range(width)] for time, length in zip(times, lengths)]

    assert times == [0, 60, 120, 180] and [path.name for path in model.folder.glob(".*")] == []
    assert (fixed, varying, ints, scalar) == (rows([3] * 4, 3), rows([1, 3, 5, 2], 5), [[None]] * 4, rows([1] * 4, 1))


@pytest.mark.parametrize(
    "items, end, kind", [(0, 120, "netCDF-4"), (2, 0, "netCDF-4"), (4200, 120, "netCDF-4"), (10_000, 120, "classic")]
)
def test_netcdf4_from_empty_to_past_its_limit(model, items, end, kind):
    outcome = model.pair("plain", "other", out=CLOCK * items).log(netcdf4=True).run(END=str(end), QUIET="1")
    assert outcome.status == 0 and ("stays in the classic format" in outcome.output) == (kind == "classic")
    assert model.execute(["ncdump", "-k", "out.nc"]).output.strip() == kind
    times = list(range(0, end, 60))
    assert read(model.folder / "out.nc", slice(-2, None)) == (times, [[[time] for time in times]] * min(items, 2))


def test_a_coupler_keeps_its_log_through_blocks_and_a_run_replaces_the_last(model):
    text = (model.pair("plain", "other", out=CLOCK).log().folder / "dimr_config.xml").read_text()
    assert model.run(END="600").status == 0
    model.edit("</control>", re.search("<parallel>.*</parallel>", text)[0] + "</control>")
    assert model.run(MISCHIEF="plain:stall").status == 0
    assert read(model.folder / "out.nc")[0] == [0, 60, 0, 60]


def test_two_loggers_of_one_file_lose_nothing(model):
    outcome = model.pair("plain", "other", out=CLOCK, back=[("x", "y")]).log().log("back", "./out.nc").run()
    assert outcome.status == 0 and "both write" in outcome.output
    assert [read(model.folder / name)[1] for name in ("out.nc", "out.2.nc")] == [[[[0], [60]]], [[[1.5], [1.5]]]]


@pytest.mark.parametrize("blocks", [16, 4000])
def test_a_disk_that_fills_up_ends_the_run_with_a_whole_log(model, blocks):
    model.pair("plain", "other", out=CLOCK, time="0 1 1e9").log()
    outcome = model.execute(["sh", "-c", f"ulimit -f {blocks}; exec {PROGRAM} dimr_config.xml"], END="1e9", QUIET="1")
    assert outcome.status == 1 and "cannot write the exchange log" in outcome.output and "Make room" in outcome.output
    assert outcome.calls[-2:] == ["other finalize", "plain finalize"]
    times, (values,) = read(model.folder / "out.nc")
    assert len(times) > blocks * 512 / 16 - 100 and values == [[time] for time in times]


@pytest.mark.parametrize("file, words", [("/dev/full", "No space left on device"), ("no/out.nc", "existing folder")])
def test_a_log_that_cannot_be_written_stops_the_run_before_a_step(model, file, words):
    outcome = model.pair("plain", "other").log(file=file).run()
    assert outcome.status == 1 and words in outcome.output and not any("update" in call for call in outcome.calls)


def test_a_second_run_leaves_an_open_log_alone(model):
    model.pair("plain", "other", out=CLOCK).log().host(f"""
import subprocess
start(); dimr.update(60)
second = subprocess.run(["{PROGRAM}", "dimr_config.xml"], capture_output=True)
assert b"another logger or run is writing it" in second.stderr
assert dimr.update(60) == dimr.finalize() == 0
""")
    assert read(model.folder / "out.nc")[0] == [0, 60]
