"""What an earlier version wrote or accepted still works."""

import json
import shutil
import subprocess

import netCDF4
import pytest
from conftest import PROGRAM, ROOT

SAMPLES = ROOT / "tests/released/1"


@pytest.fixture
def released(model):
    shutil.copytree(SAMPLES, model.folder, dirs_exist_ok=True)
    for kernel in ("flow", "follower"):
        shutil.copy(model.build(kernel), model.folder)
    return model


@pytest.fixture
def runnable(released):
    source = ROOT / "examples/catchment/catchment.c"
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", released.folder / "libcatchment.so", "-lm"], check=True)
    return released


def values(path, *names):
    with netCDF4.Dataset(path) as file:
        return [file[name][:].tolist() for name in names]


def typed_keys(value, path=""):
    """Each path with its type."""
    if isinstance(value, dict):
        return {key for name, child in value.items() for key in typed_keys(child, f"{path}/{name}")}
    if isinstance(value, list):
        return {key for child in value for key in typed_keys(child, f"{path}[]")}
    return {(path, type(value))}


@pytest.mark.parametrize("log", ["log_classic.nc", "log_netcdf4.nc"])
def test_a_log_replays(released, log):
    released.pair("flow", "follower", [("clock", "level"), ("clock_array", "array")], time="0 1200 9999").log()
    released.edit("<library>flow</library>", f"<interface>timeseries</interface><inputFile>{log}</inputFile>")
    outcome = released.run()
    assert outcome.status == 0, outcome.output
    times = [0, 1200, 2400]
    assert values(released.folder / "out.nc", "time_offset", "item1_values", "item2_values") == [
        times,
        [[time] for time in times],
        [[time, time + 0.125, time + 0.25] for time in times],
    ]


def test_weights_are_applied(released):
    outcome = released.execute([PROGRAM, "regrid", "-w", "weights.nc", "rain.nc", "out.nc"])
    assert outcome.status == 0, outcome.output
    # The squares hold 1 2 3 below 4 5 6. Two triangles share the left four, and a rectangle has the rest.
    first = [(1 + 2 / 2 + 4 / 2) / 2, (5 + 2 / 2 + 4 / 2) / 2, (3 + 6) / 2]
    assert values(released.folder / "out.nc", "rain")[0][0] == pytest.approx(first, rel=1e-14)


def test_the_configuration_passes_check(runnable):
    outcome = runnable.inspect("check")
    assert outcome.status == 0 and "0 errors, 0 warnings" in outcome.output, outcome.output


def test_the_summary_keeps_its_keys(runnable):
    outcome = runnable.run("--summary", "new.json", END="3600")
    assert outcome.status == 0, outcome.output
    old, new = (typed_keys(json.loads((runnable.folder / name).read_text())) for name in ("summary.json", "new.json"))
    assert old - new == set()


@pytest.mark.parametrize("file", ["results.csv", "results.nc"])
def test_results_replay(model, file):
    shutil.copytree(ROOT / "tests/released/results-1", model.folder, dirs_exist_ok=True)
    (model.folder / file).rename(model.folder / f"old_{file}")
    assert model.run().status == 0
    assert values(model.folder / "results.nc", "flow", "mean") == [[2, 4, 8], pytest.approx([5400, 10800, 14400])]
    outcome = model.edit(">gauge.csv<", f">old_{file}<").edit(' timeMethod="mean"/>', "/>").run()
    assert outcome.status == 0, outcome.output
    assert values(model.folder / "results.nc", "flow")[0][-2:] == [4, 8]


def test_results_of_instances_replay_by_id(runnable):
    shutil.copytree(ROOT / "tests/released/results-instances", runnable.folder, dirs_exist_ok=True)
    (runnable.folder / "results.nc").rename(runnable.folder / "old.nc")
    assert runnable.run().status == 0
    (old,), (new,) = (values(runnable.folder / name, "runoff") for name in ("old.nc", "results.nc"))
    assert new == [pytest.approx(record, rel=1e-14) for record in old]
    model = (
        (runnable.folder / "dimr_config.xml").read_text().split('<component name="basin">')[1].split("</component>")[0]
    )
    outcome = runnable.edit(model, "<interface>timeseries</interface><inputFile>old.nc</inputFile>").run()
    assert outcome.status == 0 and values(runnable.folder / "results.nc", "runoff")[0][-1] == old[-1], outcome.output
