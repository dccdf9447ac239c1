"""<results>."""

import random
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bmi_models import ENVIRONMENT, WET, dated, exact, item
from conftest import PROGRAM, ROOT
from grids import write_axes, write_mesh
from mpi_jobs import OPEN_MPI
from test_regrid import KINDS, gridded
from test_reports import look

FORMATS = ["out.csv", "out.nc"]


def output(name, variable, **attributes):
    more = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f'<output name="{name}" variable="{variable}"{more}/>'


def results(file, *outputs, every=None):
    every = f' every="{every}"' if every else ""
    return f'<results file="{file}"{every}>{"".join(outputs)}</results>\n'


RUNOFF = output("q", "a/runoff")


def until(end):
    return f"<endTime>{end}</endTime>"


def table(model, file="out.csv"):
    return pd.read_csv(model.folder / file, index_col="time")


def dataset(model, file="out.nc"):
    return xr.load_dataset(model.folder / file, decode_timedelta=False)


def clock(name, component, **attributes):
    """The first value of a meter's `line` is 3 + its time / 4."""
    return output(name, f"{component}/line", index="0", **attributes)


def times_in(column):
    return (4 * (np.asarray(column) - 3)).tolist()


@pytest.mark.parametrize("kind", ["c", "cxx_new", "fortran", "python", "modflow"])
def test_a_lone_model_is_recorded_at_each_step_and_at_its_end(basin, kind):
    every = "PT1H" * (kind == "modflow")  # It reports no step before its first.
    both = "".join(results(file, output("q", "a/runoff"), every=every) for file in FORMATS)
    basin.tank("a", WET + dated("2020-01-31T06:00") + until("PT3H"), kind).write("a", more=both).succeed()
    rows, file = table(basin.model), dataset(basin.model)
    assert (pd.to_datetime(rows.index) == file.time.values).all() and file.time.dt.hour.values.tolist() == [7, 8, 9]
    assert [heading.split()[0] for heading in rows] == [f"q.{k}" for k in range(6)]
    assert rows.values == pytest.approx(exact([1, 2, 3]), rel=1e-12)
    assert (file.q.values.reshape(3, 6) == rows.values).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_record_holds_each_model_as_it_stood_at_that_time(basin, seed):
    """Models with whole steps, in groups whose times have nothing to do with the records'."""
    dice = random.Random(seed)
    every, steps = dice.choice([5, 30, 50, 170]), {name: dice.choice([2, 5, 10]) for name in "abc"}
    basin.meter("a", f"{steps['a']} rigid").meter("b", f"{steps['b']} rigid").meter("c", "1", until(600))
    turn = dice.choice([10, 60, 200])
    groups = {f"0 {turn} 1e9": "a", f"0 {dice.choice([20, 100, 300])} 2e9": "b+"}
    outputs = [clock(name, name) for name in "abc"] + [clock("between", "b", timeMethod="linear")]
    outcome = basin.write("c", groups, more=results("out.csv", *outputs, every=every)).succeed()
    rows = table(basin.model)
    times = [*range(every, 600, every), 600]
    assert rows.index.tolist() == times == times_in(rows["c [m]"])
    assert times_in(rows["between [m]"]) == pytest.approx(times, abs=1e-9)
    for name, stop in {"a": 600 - turn, "b": 600}.items():
        assert times_in(rows[f"{name} [m]"]) == [min(stop, time - time % steps[name]) for time in times]
    assert outcome.output.count("has stopped") == 1 and f'"a" has stopped at {600 - turn} s' in outcome.output


@pytest.mark.parametrize("layout", [("a", ""), ("b", "a+")])
def test_means_and_integrals_add_up_to_what_the_model_gave(basin, layout):
    outputs = [output(method, "a/flow", timeMethod=method) for method in ("mean", "integral", "min", "max")]
    outputs.append(output("litres", "a/flow", timeMethod="integral", units="L"))
    basin.meter("a", "7", until(1000) * (layout[0] == "a"))
    if layout[0] == "b":
        basin.meter("b", "100", until(1000))
    outcome = basin.write(*layout, time="0 250 1e9", more=results("out.nc", *outputs, every=300)).succeed()
    (given,) = [float(call.split()[3]) for call in outcome.calls if call.startswith("meter 7")]
    file = dataset(basin.model)
    assert file.time_bounds.values.tolist() == [[0, 300], [300, 600], [600, 900], [900, 1000]]
    assert (file["mean"] * np.diff(file.time_bounds)).sum() == pytest.approx(given, rel=1e-12)
    assert [file.integral.sum(), file.litres.sum() / 1000] == pytest.approx([given, given], rel=1e-12)
    assert (file["mean"].cell_methods, file.integral.units) == ("time: mean", "m3")
    assert (file["min"][:, 0].values < file["mean"][:, 0].values).all()
    assert (file["max"][:, 0].values > file["mean"][:, 0].values).all()


def test_a_mean_is_missing_after_its_model_has_stopped(basin):
    basin.meter("a", "10").meter("b", "100", until(400))
    element = results("out.csv", output("q", "a/flow", index="1", timeMethod="mean"), every=100)
    assert '"a" has stopped at 200 s' in basin.write("b", "a", "0 100 200", element).succeed().output
    assert table(basin.model)["q [m3/s]"].fillna(-1).tolist() == [1, 1, -1, -1]


def test_months_inputs_and_units(basin):
    basin.series("a", "time,q [L/s]\n2020-01-01,500\n2020-03-01,250\n2021-01-01,0\n")
    basin.meter("b", "86400", dated("2020-01-01") + until("2020-04-15"))
    basin.couple("a", "b", item("q", "inflow"))
    outputs = output("got", "b/inflow", index="1"), output("given", "a/q", units="m3/h")
    basin.write("b", "a a_b", "0 86400 1e9", results("out.csv", *outputs, every="P1M")).succeed()
    rows = table(basin.model)
    assert [date[:10] for date in rows.index] == ["2020-02-01", "2020-03-01", "2020-04-01", "2020-04-15"]
    assert rows["got [m3/s]"].tolist() == pytest.approx([0.5, 0.5, 0.25, 0.25])
    assert rows["given [m3/h]"].tolist() == pytest.approx([1800, 900, 900, 900])


def test_recording_leaves_the_exchanges_of_deltares_kernels_as_they_were(model):
    def delivered():
        outcome = model.run(END="3000")
        assert outcome.status == 0, outcome.output
        return [call for call in outcome.calls if call.startswith("other") and "get_" not in call]

    model.pair("plain", "other", out=[("clock", "level")], time="0 600 1e9")
    before = delivered()
    model.edit("</dimrConfig>", results("out.csv", output("t", "plain/clock"), every=250) + "</dimrConfig>")
    assert delivered() == before
    rows = table(model)
    assert rows.t.tolist() == rows.index.tolist() and rows.index[:3].tolist() == [250, 500, 750]


@pytest.mark.parametrize("kind", [*KINDS, "points node"])
def test_a_field_opens_with_its_coordinates(basin, kind):
    gridded(basin, "a", kind, "37 23").write("a", more=results("out.nc", output("z", "a/out"))).succeed()
    z = dataset(basin.model).z[-1]
    x, y = (next(z[name] for name in z.coords if name.endswith(axis)) for axis in "xy")
    assert z.size >= 36 * 22 and abs(z - (2 + np.sin(x / 25) * np.cos(y / 17))).max() < 0.003


@pytest.mark.parametrize("kind", ["rectilinear node", "unstructured face"])
def test_a_partitioned_field_is_whole_and_has_no_ghosts(basin, mpi, kind):
    def run(first, ranks, concurrent):
        gridded(gridded(basin, "a", kind, "37 23", first, ranks), "b", kind, "5 5")
        outputs = output("z", "a/out", owned="own"), output("mean", "a/out", owned="own", timeMethod="mean")
        basin.write("b", "a+", "0 1 9", results("out.nc", *outputs))
        basin.model.edit("<parallel>", f'<parallel concurrent="{concurrent}">')
        outcome = basin.model.execute(mpi.command(first + ranks, "dimr_config.xml"), **ENVIRONMENT)
        assert outcome.status == 0 and "ghost" not in outcome.output, outcome.output
        file = dataset(basin.model)
        assert (file.z == file["mean"]).all() and file.sizes["time"] == 2
        frame = file.z.to_dataframe().reset_index()
        columns = ["time", *(name for name in frame if name.endswith(("x", "y"))), "z"]
        return sorted(frame[columns].values.round(9).tolist())

    assert run(0, 1, "false") == run(0, 3, "false") == run(1, 2, "true")
    basin.model.edit(' owned="own"', "")
    assert "a ghost cell's value" in basin.model.execute(mpi.command(3, "dimr_config.xml"), **ENVIRONMENT).output


def test_the_river_records_the_same_on_two_ranks(short_river):
    river = short_river
    assert river.execute(["make", "partitioned", f"MPICC={OPEN_MPI.tool('mpicc')}"]).status == 0
    outputs = output("level", "river/weir/upstream_level"), output("crest", "controller/crest_level", timeMethod="mean")
    tables = []
    for config, command in ("dimr_config.xml", [PROGRAM]), ("partitioned.xml", OPEN_MPI.command(2)):
        path = river.folder / config
        path.write_text(
            path.read_text().replace("</dimrConfig>", results("out.csv", *outputs, every="PT5M") + "</dimrConfig>")
        )
        outcome = river.execute([*command, config], RIVER_RANKS="0:1")
        assert outcome.status == 0, outcome.output
        tables.append(table(river))
    assert tables[0].equals(tables[1]) and tables[0].level.nunique() == 24


@pytest.mark.parametrize("file", FORMATS)
def test_a_timeseries_replays_the_file_bit_for_bit(basin, file):
    outputs = output("q", "a/runoff", index="2"), output("all", "a/runoff")
    basin.tank("a", WET + dated("2020-01-31") + until("PT5H")).write("a", more=results(file, *outputs)).succeed()
    first = (basin.model.folder / file).rename(basin.model.folder / f"first.{file}")
    basin.series("a", file=first.name).meter("b", "3600", dated("2020-01-31") + until("PT5H"))
    again = results(file, output("q", "a/q"), output("all", "a/all"))
    basin.write("b", "a+", "0 3600 1e9", again).succeed()
    if file == "out.csv":
        assert first.read_text() == (basin.model.folder / file).read_text()
    else:
        old, new = dataset(basin.model, first.name), dataset(basin.model)
        assert all(np.array_equal(old[name], new[name]) for name in ("time", "q", "all"))


def test_the_catchment_example_records_its_flood(basin):
    for name in "river", "catchment":
        shutil.copytree(ROOT / "examples" / name, basin.model.folder / name)
        assert basin.model.execute(["make", "-C", name]).status == 0
    basin.model.folder /= "catchment"
    assert "warning" not in basin.succeed().output
    file = dataset(basin.model, "flows.nc")
    assert file.sizes["time"] == 96 and file.runoff.max() > 10 * file.runoff[0] and abs(file.level - 4).max() < 0.2


def test_forcing_keeps_its_grid(basin):
    time, folder = {"time": ("time", [0.0, 9], {"units": "s"})}, basin.model.folder
    rain = np.arange(12.0).reshape(2, 2, 3)
    write_axes(folder / "a.nc", [4, 5, 6], [52, 51], more=time | {"rain": ("time y x", rain, {})})
    on_faces = {"rain": ("time face", [[1.0, 2], [3, 4]], {"mesh": "mesh", "location": "face"})}
    write_mesh(
        folder / "b.nc", [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0]], [[0, 1, 2, 3], [1, 4, 2]], more=time | on_faces
    )
    outputs = output("a", "a/rain"), output("b", "b/rain")
    basin.series("a", file="a.nc").series("b", file="b.nc").write(
        "a", "b+", "0 9 9", results("out.nc", *outputs)
    ).succeed()
    file = dataset(basin.model)
    assert file.a.sel(lon=5, lat=51).values.tolist() == [10] and file.b.values.tolist() == [[3, 4]]
    assert file.mesh_face_nodes.fillna(-1).values.tolist() == [[0, 1, 2, 3], [1, 4, 2, -1]]


def write_clock(model, file):
    model.pair("plain", "other", time="0 1 1e9")
    model.edit("</dimrConfig>", results(file, output("t", "plain/clock"), every=1) + "</dimrConfig>")


def count_records(model, file):
    rows = table(model) if file == "out.csv" else dataset(model).to_dataframe()
    assert rows.t.tolist() == rows.index.tolist() == list(range(1, len(rows) + 1))
    return len(rows)


@pytest.mark.parametrize("file", FORMATS)
@pytest.mark.parametrize("mischief", ["fail", "exit", "crash", "kill"])
def test_the_file_is_whole_however_the_process_ends(model, file, mischief):
    write_clock(model, file)
    assert model.run(MISCHIEF=f"plain:{mischief} late", LATE="5000", END="1e9", QUIET="1").status != 0
    assert count_records(model, file) == 5000


@pytest.mark.parametrize("file", FORMATS)
def test_a_full_disk_ends_the_run_with_a_whole_file(model, file):
    write_clock(model, file)
    outcome = model.execute(["sh", "-c", f"ulimit -f 16; exec {PROGRAM} dimr_config.xml"], END="1e9", QUIET="1")
    assert outcome.status == 1 and "cannot write the results" in outcome.output
    assert outcome.calls[-2:] == ["other finalize", "plain finalize"] and count_records(model, file) > 300


def test_names_stay_text_in_a_spreadsheet_and_in_the_report(basin):
    outputs = clock("=1+1", "a"), clock("a, &quot;b&quot;", "a"), clock("&lt;b&gt;x", "a")
    basin.meter("a", "10", until(100)).write("a", more=results("out.csv", *outputs))
    outcome = basin.succeed("--report", "report.html")
    assert list(table(basin.model)) == ["'=1+1 [m]", 'a, "b" [m]', "<b>x [m]"]
    assert outcome.summary["results"] == [{"file": "out.csv", "outputs": 3, "records": 10}]
    seen = look(basin.model)
    assert len(seen["lines"]) == 3 and "<b>x" in seen["text"]


@pytest.mark.parametrize(
    "element, words",
    [
        (results("out.csv", output("q", "a/runof")), 'Did you mean "runoff"'),
        (results("out.csv", output("q", "b/flow")), '"b"'),
        (results("out.csv", output("q", "a/runoff", units="kg")), "Correct or remove its units"),
        (results("out.csv", output("q", "a/runoff", index="6")), "there are 6 values"),
        (results("out.csv", output("time", "a/runoff")), "is taken"),
        (results("out.csv", RUNOFF, RUNOFF), "Rename one"),
        (results("out.csv", RUNOFF, every="0"), "no length of time"),
        (results("out.csv", RUNOFF, every="P1M"), "calendar"),
        (results("out.csv", RUNOFF) * 2, "Give each its own file"),
        (results("out.csv"), "has no <output>"),
        (results("out.txt", RUNOFF), ".csv or .nc"),
        (results("no/out.csv", RUNOFF), "existing folder"),
    ],
)
def test_a_refusal_names_its_line_and_leaves_an_older_file_alone(basin, element, words):
    (basin.model.folder / "out.csv").write_text("older")
    (basin.model.folder / "basin").touch()
    basin.tank("a").write("a", more=element)
    for told in basin.fail(), basin.model.inspect("check", "--deep", **ENVIRONMENT).output:
        assert words in told and "dimr_config.xml:" in told
    assert (basin.model.folder / "out.csv").read_text() == "older"


def test_check_and_plan_write_nothing(basin):
    (basin.model.folder / "basin").touch()
    basin.tank("a").write("a", more=results("out.csv", RUNOFF))
    for command in ["check"], ["check", "--deep"], ["plan"]:
        outcome = basin.model.inspect(*command, **ENVIRONMENT)
        assert outcome.status == 0 and not (basin.model.folder / "out.csv").exists(), outcome.output


def test_an_input_file_is_not_overwritten(basin):
    basin.series("a", "time [s],q\n0,1\n9,2\n").write("a", more=results("a.csv", output("q", "a/q")))
    assert "would overwrite" in basin.fail()


def test_a_log_may_replace_the_input_of_a_kernel_as_in_dimr(basin):
    (basin.model.folder / "a_b.nc").write_text("read at the start")
    basin.tank("a", habits="a_b.nc").sink("b").couple("a", "b", item("runoff", "x", sourceIndex=0))
    basin.write("a", "a_b b").succeed()
    assert len(basin.times("a_b")) > 1
