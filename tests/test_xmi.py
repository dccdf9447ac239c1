"""MODFLOW 6, SFINCS and Ribasim, on stand-ins that have the habits of the real ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bmi_models import ENVIRONMENT, WET, compiled, dated, exact, item
from grids import write_file
from mpi_jobs import OPEN_MPI
from test_results import output, results
from xmi_kernels import DAY, Layers, modflow, package, period, sfincs, shown, step, write_modflow

Q, RECHARGE = "GWF/WEL/Q", "GWF/RCHA/RECHARGE"
WELLS = package("GWF/WEL", "Q", 3)
DAILY = f"0 {DAY} 1e12"
RAIN = np.array([3.0, 0, 8, 1, 5, 2, 9, 4])


def wells(rates, nodes=(1, 2, 3), **more):
    return step(1, load=period("GWF/WEL", "Q", rates, list(nodes)), **more)


def daily_rain(basin):
    return basin.series("s", "time [d],r\n" + "".join(f"{day},{rain}\n" for day, rain in enumerate(RAIN)))


def mean_rain(start, end):
    return (RAIN * np.diff(np.clip(np.arange(9), start, end))).sum() / (end - start)


def feed(basin, target, time=DAILY, **elements):
    return daily_rain(basin).couple("s", "mf", item("r", target, **elements)).write("mf", "s s_mf", time)


def write_field(basin, xs, ys, fields, times=(0, 9 * DAY), units="", since="s"):
    axes = {name: (name, np.array(axis, float), {"units": "m"}) for name, axis in (("x", xs), ("y", ys))}
    time = {"time": ("time", np.array(times, float), {"units": since})}
    write_file(basin.model.folder / "r.nc", axes | time | {"r": ("time y x", fields, {"units": units})})
    return basin.series("s", file="r.nc")


@pytest.mark.parametrize("time", [DAILY, "step", f"0 {3 * DAY} 1e12"])
def test_only_the_written_well_is_set_again_after_a_reload(basin, time):
    modflow(basin, WELLS, [wells([-10, -20, -30]), 1, wells([-11, -21, -31])], [Q])
    outcome = feed(basin, Q, time, targetIndex=1).succeed()
    own = [3, 3, 3] if "259200" in time else RAIN[:3]
    assert shown(outcome, Q)[:, 2:].tolist() == [[-10, own[0], -30], [-10, own[1], -30], [-11, own[2], -31]]
    assert "warning" not in outcome.output


def test_a_missing_value_that_is_kept_leaves_its_well_to_the_input(basin):
    modflow(basin, WELLS, [wells([-10, -20, -30])], [Q]).series("s", "time [d],r.0,r.1,r.2\n0,1,,3\n1,1,,3\n")
    outcome = basin.couple("s", "mf", item("r", Q, missing="keep")).write("mf", "s s_mf", DAILY).succeed()
    assert shown(outcome, Q)[0, 2:].tolist() == [1, -20, 3]


def test_a_host_sets_one_well(basin):
    modflow(basin, WELLS, [wells([-10, -20, -30])], [Q]).write("mf")
    script = f"start(); one = byref(c_int(1)); dimr.set_var_slice(b'mf/{Q}', one, one, byref(c_double(7))); dimr.update({DAY})"
    assert shown(basin.model.host(script), Q)[0, 2:].tolist() == [-10, 7, -30]


@pytest.mark.parametrize(
    "target, steps, words",
    [
        (
            Q,
            [wells([1, 2, 3], solve={Q: [1.0, 5, 3]})] * 2,
            'has overwritten position 1 of "GWF/WEL/Q" within its step',
        ),
        (Q, [wells([1, 2, 3]), wells([1, 2, 3], (2, 1, 3))], "has moved entry 1 of"),
        (Q, [wells([1, 2, 3], (1, 0, 0))] * 2, "has no cell for entry 1 of"),
        ("GWF/NPF/K11", [1, 1], "a new value does not change them"),
    ],
)
def test_a_write_that_cannot_do_what_is_meant_draws_one_warning(basin, target, steps, words):
    modflow(basin, WELLS | {"GWF/NPF/K11": np.ones(3)}, steps)
    log = feed(basin, target, targetIndex=1).succeed().output
    assert log.count("warning") == 1 and words in log, log


def test_heads_and_other_wells_may_change_within_a_step(basin):
    modflow(basin, WELLS | {"GWF/X": [1.0, 1]}, [wells([1, 2, 3], solve={Q: [9.0, 3, 9], "GWF/X": [5.0, 5]})])
    items = item("r", Q, targetIndex=1), item("r", "GWF/X")
    assert "warning" not in daily_rain(basin).couple("s", "mf", *items).write("mf", "s s_mf", DAILY).succeed().output


@pytest.mark.parametrize("lengths", [[36500, 0.02], [36500, 1e-9], [0, 1, 0, 1, 0], [0], [36500, 0.02, 36499.98]])
@pytest.mark.parametrize("way", ["alone", "recorded", "each step", "timed", "follower"])
def test_every_step_is_taken_however_short(basin, lengths, way):
    steps = [step(length, solve={"GWF/X": float(number)}) for number, length in enumerate(lengths)]
    modflow(basin, {"GWF/X": -1.0}, steps, ["GWF/X"])
    time = f"0 {max(lengths[0], 1) * DAY} 1e12"
    if way == "follower" and sum(lengths) > 0:
        basin.sink("b", f"<endTime>{sum(lengths) * DAY!r}</endTime>").write("b", "mf+", time)
    elif way in ("each step", "timed"):
        basin.sink("b").write("mf", "b", "step" if way == "each step" else time)
    else:
        basin.write("mf", more=results("out.csv", output("x", "mf/GWF/X")) * (way == "recorded"))
    assert shown(basin.succeed(), "GWF/X")[:, 2].tolist() == list(range(len(lengths)))
    if way == "recorded":
        assert pd.read_csv(basin.model.folder / "out.csv").x.iloc[-1] == len(lengths) - 1


def test_a_step_that_is_rounded_in_the_input_is_no_reason_for_another(basin):
    modflow(basin, {Q: 0.0}, [0.33333333] * 6, [Q], end=1.99999998)
    assert shown(feed(basin, Q).succeed(), Q)[:, 2].tolist() == [3, 3, 3, 0, 0, 0]


GROWING = [0.3 * 1.5**power for power in range(6)]


def test_steps_that_grow_cannot_be_coupled_at_fixed_times(basin):
    assert 'give the group each="step"' in feed(modflow(basin, {Q: 0.0}, GROWING), Q).fail()


@pytest.mark.parametrize("ranks", [1, 2])
def test_each_step_gets_the_mean_over_that_step_and_a_record(basin, ranks):
    modflow(basin, {Q: 0.0}, GROWING, [Q], f"<process>{ranks - 1}</process>")
    recorded = results("out.csv", output("q", f"mf/{Q}"), output("rain", "s/r", timeMethod="mean"))
    daily_rain(basin).couple("s", "mf", item("r", Q, timeMethod="mean")).write("mf", "s+ s_mf", "step", recorded)
    outcome = basin.model.execute(OPEN_MPI.command(2, "dimr_config.xml")) if ranks == 2 else basin.succeed()
    steps, table = shown(outcome, Q), pd.read_csv(basin.model.folder / "out.csv")
    due = [mean_rain(start, end) for start, end in steps[:, :2]]
    assert np.diff(steps[:, :2]).ravel() == pytest.approx(GROWING) and "warning" not in outcome.output
    assert table.time.values == pytest.approx(steps[:, 1] * DAY)
    for values in steps[:, 2], table.q.values, table.rain.values:
        assert values == pytest.approx(due, rel=1e-12)


def test_records_at_fixed_times_hold_the_last_step_before_them(basin):
    steps = [step(length, solve={"GWF/X": float(number)}) for number, length in enumerate(GROWING)]
    modflow(basin, {"GWF/X": -1.0}, steps).write("mf", more=results("out.csv", output("x", "mf/GWF/X"), every="P1D"))
    basin.succeed()
    due = [*(np.searchsorted(np.cumsum(GROWING), np.arange(1, 7), "right") - 1), 5]
    assert pd.read_csv(basin.model.folder / "out.csv").x.tolist() == due


def test_a_step_that_is_retried_counts_as_it_was_taken(basin):
    modflow(basin, {Q: 0.0}, [1, step(2, "retry 0.5"), 1.5, 1], [Q], end=4).sink("b")
    daily_rain(basin).couple("s", "mf", item("r", Q, timeMethod="mean")).write("mf", "s+ s_mf b", "step")
    outcome = basin.succeed()
    steps, (balance,) = shown(outcome, Q), outcome.summary["balances"]
    assert steps[:, 1].tolist() == [1, 1.5, 3, 4] and shown(outcome, "ran")[:, 1].tolist()[-3:] == [
        1.5 * DAY,
        3 * DAY,
        4 * DAY,
    ]
    assert balance["reached_target"] == pytest.approx((steps[:, 2] * (steps[:, 1] - steps[:, 0])).sum() * DAY)


def test_a_group_with_times_runs_after_the_step_that_passes_them(basin):
    modflow(basin, {Q: 0.0}, [0.5, 3, 0.5, 0.25, 0.25]).sink("a").sink("b")
    outcome = basin.write("mf", {"step": "", DAILY: "b"}).succeed()
    assert shown(outcome, "ran")[:, 1].tolist() == [0, 3.5 * DAY, 4 * DAY]
    assert outcome.output.count("no step of the master ended at 86400 s") == 1


def test_each_step_follows_the_reported_step_of_any_master(basin):
    outcome = basin.tank("a").sink("b").write("a", "b+", "step").succeed()
    assert shown(outcome, "ran")[:, 1].tolist() == [3600 * hour for hour in range(1, 6)]
    assert "in 5 steps" in basin.model.inspect("plan").output
    outcome = basin.series("s", "time [s],r\n0,1\n7,1\n9,1\n30,1\n").sink("b").write("s", "b+", "step").succeed()
    assert shown(outcome, "ran")[:, 1].tolist() == [7, 9, 30]
    assert "has no step to follow" in basin.sink("a").sink("b").write("a", "b", "step").fail()


@pytest.mark.parametrize(
    "old, new, words",
    [
        ('each="step">', 'each="step"><time>0 1 2</time>', "has both each"),
        ('each="step"', 'each="day"', 'each "day" is not known'),
        ('<parallel>(.*)(<start name="a"/>)', "", "no follower can run ahead"),
    ],
)
def test_mistakes_in_a_group_for_each_step(basin, old, new, words):
    model = basin.tank("a").sink("b").write("a", "b+", "step").model
    if new:
        model.edit(old, new)
    else:
        model.edit('<start name="a"/>', "").edit("<parallel>", '<parallel><start name="a"/>')
    assert words in basin.fail()


def test_steps_that_do_not_converge_are_counted(basin):
    failed, solved = (step(1, solve={"SLN_1/ICNVG": flag}) for flag in (0, 1))
    log = modflow(basin, {}, [1, failed, solved, failed]).write("mf").succeed().output
    assert "did not converge in its step at model time 86400 s" in log and "in 2 of its 4 steps" in log


@pytest.mark.parametrize("fault", ["diverge", "exit"])
def test_a_failure_gives_the_true_time_and_the_log_file(basin, fault):
    outcome = modflow(basin, {}, [1, 2, step(1, fault)]).write("mf").run()
    assert outcome.status != 0 and "update at model time 259200 s" in outcome.output
    assert f"mfsim.stdout and mfsim.lst in {basin.model.folder}" in outcome.output


def test_an_input_file_that_is_ignored_and_a_second_kernel_draw_warnings(basin):
    modflow(
        modflow(basin, {}, [1], inside="<inputFile>mfsim.nam</inputFile>"),
        {},
        [1],
        name="b",
        inside="<inputFile>b/mfsim.nam</inputFile>",
    )
    log = basin.write("mf", "b+", DAILY).succeed().output
    assert (
        log.count("warning") == 2
        and '"b" ignores its <inputFile>' in log
        and "a second MODFLOW 6 in this process" in log
    )


def test_a_parallel_kernel_starts_once_and_each_rank_gets_its_own_items(basin):
    for rank, model in enumerate(["LEFT", "RIGHT"]):
        write_modflow(basin.model.folder / f"model{rank}.txt", {f"{model}/Q": 0.0}, GROWING[:4], [f"{model}/Q"])
    inside = "<process>0 1</process><mpiCommunicator>any</mpiCommunicator>"
    daily_rain(basin.add("mf", inside, "xmi", compiled(basin.built, "modflow")))
    basin.couple("s", "mf", item("r", "LEFT/Q"), item("r", "RIGHT/Q", scale=2)).write("mf", "s s_mf", "step")
    outcome = basin.model.execute(OPEN_MPI.command(2, "dimr_config.xml"))
    assert outcome.status == 0, outcome.output
    assert [shown(outcome, name)[:, 2].tolist() for name in ("LEFT/Q", "RIGHT/Q")] == [[3, 3, 3, 0], [6, 6, 6, 0]]
    modflow(basin, {}, [1], inside=inside, flags=["-DSERIAL"]).write("mf")
    assert "is a serial build" in basin.model.execute(OPEN_MPI.command(2, "dimr_config.xml")).output


def start_modflow_at(basin, date):
    (basin.model.folder / "mfsim.nam").write_text("BEGIN timing\n  tdis6  'my time.tdis'\nEND timing\n")
    (basin.model.folder / "my time.tdis").write_text(f"BEGIN options\r\n  START_DATE_TIME  {date}  # note\r\nEND\r\n")


def test_modflow_has_the_date_in_its_input(basin):
    start_modflow_at(basin, "2020-03-02t00:00:00")
    modflow(basin, {Q: 0.0}, [1, 1], [Q]).series(
        "s", "time,r\n" + "".join(f"2020-03-0{day},{day}\n" for day in range(1, 6))
    )
    outcome = basin.couple("s", "mf", item("r", Q)).write("mf", "s s_mf", DAILY).succeed()
    assert shown(outcome, Q)[:, 2].tolist() == [2, 3]


@pytest.mark.parametrize("date, steps, warnings", [("2020-03-03", 4, 0), ("1999-01-01", 2, 1)])
def test_a_follower_goes_by_that_date_if_it_covers_the_run(basin, date, steps, warnings):
    start_modflow_at(basin, "2020-03-01")
    modflow(basin, {Q: 0.0}, [1] * 5, [Q]).sink("b", dated(date) + "<endTime>P2D</endTime>")
    outcome = basin.write("b", "mf+", DAILY).succeed()
    assert (len(shown(outcome, Q)), outcome.output.count("is taken to start with the master")) == (steps, warnings)


def recharged(basin, grid, *later):
    first = step(1, load=period("GWF/RCHA", "RECHARGE", [-1] * 12, grid.top_nodes))
    return modflow(basin, grid.variables | package("GWF/RCHA", "RECHARGE", 12), [first, *later], [RECHARGE, "GWF/X"])


def plane(x, y):
    return 3 + x / 7 - y / 11


def write_plane(basin):
    xs, ys = np.arange(200, 1200, 20), np.arange(500, 2200, 20)
    return write_field(basin, xs, ys, [plane(*np.meshgrid(xs, ys))] * 2)


@pytest.mark.parametrize("options", [{}, {"kind": "disv"}, {"left_out": ()}, {"unit": 1}, {"angle": 0.0}], ids=str)
def test_a_field_lands_on_the_cells_of_a_rotated_grid(basin, options):
    grid = Layers(**options)
    second_layer = f"{np.searchsorted(grid.kept, 12)}:{len(grid.kept) - 1}"
    items = (
        item("r", RECHARGE, regrid='method="bilinear"'),
        item("r", "GWF/X", regrid='method="bilinear"', targetIndex=second_layer),
    )
    outcome = write_plane(recharged(basin, grid)).couple("s", "mf", *items).write("mf", "s s_mf", "step").succeed()
    due = plane(grid.x, grid.y)
    assert shown(outcome, RECHARGE)[0, 2:] == pytest.approx(np.where(grid.top_nodes, due, -1), rel=1e-10)
    assert shown(outcome, "GWF/X")[0, 2:] == pytest.approx(
        np.where(grid.kept < 12, 100 + grid.kept, due[grid.kept % 12]), rel=1e-10
    )
    assert "warning" not in outcome.output


@pytest.mark.parametrize("kind", ["dis", "disv"])
def test_the_balance_has_the_area_of_the_active_cells(basin, kind):
    grid, axis = Layers(kind), np.arange(900, 2200, 50)
    write_field(recharged(basin, grid), axis, axis, np.ones((2, len(axis), len(axis))), units="m/s")
    basin.couple("s", "mf", item("r", RECHARGE, regrid='method="conserve"', timeMethod="mean", targetUnits="m/s"))
    (balance,) = basin.write("mf", "s+ s_mf", "step").succeed().summary["balances"]
    area = np.outer(grid.DELC, grid.DELR).ravel()[np.flatnonzero(grid.top_nodes)].sum()
    assert [balance["left_source"], balance["reached_target"]] == pytest.approx([area * DAY] * 2, rel=1e-10)


@pytest.mark.parametrize("kind", ["dis", "disv"])
def test_results_have_the_layers_and_the_coordinates(basin, kind):
    grid = Layers(kind)
    outputs = output("head", "mf/GWF/X"), output("recharge", f"mf/{RECHARGE}")
    recharged(basin, grid).write("mf", more=results("out.nc", *outputs) + results("out.csv", outputs[0])).succeed()
    with xr.open_dataset(basin.model.folder / "out.nc") as file:
        assert file["head"].shape == (1, 2, *file.recharge.shape[1:])
        due = np.where(np.isin(np.arange(24), grid.kept), 100 + np.arange(24), np.nan)
        np.testing.assert_array_equal(file["head"].values.ravel(), due)
        x, y = (file[name if kind == "dis" else f"mesh_face_{name}"].values.ravel() for name in "xy")
        assert x == pytest.approx(grid.x) and y == pytest.approx(grid.y) and file.layer.values.tolist() == [1, 2]
    assert pd.read_csv(basin.model.folder / "out.csv").values[0, 1:].tolist() == (100 + grid.kept).tolist()


def test_several_layers_and_entries_that_move_cannot_be_regridded(basin):
    grid, bilinear = Layers(), 'method="bilinear"'
    write_plane(recharged(basin, grid)).couple("s", "mf", item("r", "GWF/X", regrid=bilinear)).write(
        "mf", "s s_mf", "step"
    )
    assert "layer 1 is 0:9, layer 2 is 10:20. Select one with <targetIndex>\n" in basin.fail()
    # Recharge may move down from a dry cell, but not sideways.
    for nodes, status in ([0, 12, *grid.top_nodes[2:]], 0), (grid.top_nodes[::-1], 1):
        recharged(basin, grid, step(1, load={"GWF/RCHA/NODELIST": nodes}))
        outcome = (
            write_plane(basin)
            .couple("s", "mf", item("r", RECHARGE, regrid=bilinear))
            .write("mf", "s s_mf", "step")
            .run()
        )
        assert outcome.status == status == outcome.output.count("cannot be regridded any more")


@pytest.mark.parametrize(
    "origin, regrid, is_turned, words",
    [
        (1000.0, 'method="nearest" target="r.nc"', True, None),
        (0.0, 'method="nearest" target="r.nc"', False, "its own coordinates do not match"),
        (1000.0, None, False, "the model has the same cells in another"),
        (0.0, None, False, "<sourceIndex>0:11</sourceIndex>"),
    ],
)
def test_a_file_from_the_south_is_matched_by_coordinates_or_draws_a_warning(basin, origin, regrid, is_turned, words):
    world, field = Layers(angle=0.0, left_out=[0]), np.arange(12.0).reshape(3, 4)
    recharged(basin, Layers(origin=(origin, 2000.0), angle=0.0, left_out=[0]))
    write_field(basin, world.x[:4], world.y[::-4], [field] * 2).couple("s", "mf", item("r", RECHARGE, regrid=regrid))
    outcome = basin.write("mf", "s s_mf", "step").succeed()
    assert shown(outcome, RECHARGE)[0, 3:].tolist() == (field[::-1] if is_turned else field).ravel()[1:].tolist()
    assert words in outcome.output if words else "warning" not in outcome.output


def test_inspect_shows_the_main_variables_and_counts_the_rest(basin):
    model = recharged(basin, Layers()).write("mf").model
    text = model.inspect("inspect").output
    assert [line.split()[0] for line in text.splitlines() if " double " in line] == [RECHARGE, "GWF/X"]
    assert "GWF: 1, and in DIS 11, RCHA 3" in text and "layer 2 is 10:20" in text and "note" not in text
    for pattern, names in ("dis/del", ["DELC", "DELR"]), ("*/?c", ["XC", "YC"]), ("[**", []):
        text = model.inspect("inspect", "--match", pattern).output
        assert [line.split()[0] for line in text.splitlines() if " state " in line] == [
            f"GWF/DIS/{name}" for name in names
        ]


FLOOD = "mmax = 4\nnmax = 3\ndx = 2\ndy = 3\nx0 = 500000\ny0 = 5700000 ! UTM\nrotation = 90\ntref = 20200101 000000\n"
# Its cells run along y first. The one at column 0 and row 0 is inactive.
FLOOD_CELLS = [(column, row) for column in range(4) for row in range(3)][1:]


def flooded(basin, time, times):
    """Rain falls on the cell at column 2 and row 1, from the second of these times to the third."""
    sfincs(basin, [(500000 - 3 * (row + 0.5), 5700000 + 2 * (column + 0.5)) for column, row in FLOOD_CELLS], FLOOD)
    xs, ys = 500000 - 3 * (np.arange(3) + 0.5), 5700000 + 2 * (np.arange(4) + 0.5)
    fields = np.zeros((4, 4, 3))
    fields[1, 2, 1] = 360
    write_field(basin, xs, ys, fields, times, "mm/h", "seconds since 2020-01-01 01:00")
    basin.couple("s", "sf", item("r", "qext", timeMethod="mean", regrid='method="conserve"', targetUnits="m/s"))
    return basin.write(
        "sf", "s+ s_sf", time, results("out.csv", output("level", "sf/zs", index="6", timeMethod="mean"))
    )


@pytest.mark.parametrize("time", ["3600 60 1e9", "step"])
@pytest.mark.parametrize("last", [180, 500])
def test_rain_lands_where_it_fell_and_the_balance_has_what_sfincs_got(basin, time, last):
    outcome = flooded(basin, time, (0, 120, last, 999)).succeed()
    (levels,), (balance,) = shown(outcome, "levels"), outcome.summary["balances"]
    assert np.flatnonzero(levels > 1e-9).tolist() == [FLOOD_CELLS.index((2, 1))]
    assert balance["left_source"] == pytest.approx(6 * 1e-4 * (last - 120), rel=1e-6)
    assert balance["reached_target"] == pytest.approx(6 * levels.sum(), rel=1e-6)
    assert "does not stop exactly when it is asked to" in outcome.output


def test_a_mean_has_the_inner_steps_of_sfincs(basin):
    flooded(basin, "3600 600 1e9", (-1, 0, 600, 999)).succeed()
    mean = pd.read_csv(basin.model.folder / "out.csv").level.item()
    assert mean == pytest.approx(1e-4 * 300, rel=0.03)


def test_the_cells_of_a_quadtree(basin):
    write_file(basin.model.folder / "tree.nc", {"n": ("cell", [1], {})})
    with xr.open_dataset(basin.model.folder / "tree.nc") as file:
        keys = {"x0": 0.0, "y0": 0.0, "dx": 8.0, "dy": 4.0, "rotation": 0.0, "mmax": 2, "nmax": 1, "nr_levels": 2}
        file.assign_attrs(keys).to_netcdf(basin.model.folder / "quad.nc")
    sfincs(basin, [(4, 2), (10, 1), (10, 3), (14, 1), (14, 3)], "qtrfile = quad.nc\n")
    write_field(basin, [3, 9, 15], [-3, 3], [[[0.0, 0, 0], [1, 0, 2]]] * 2)
    basin.couple("s", "sf", item("r", "qext", regrid='method="conserve"')).write("sf", "s s_sf", "step")
    (levels,) = shown(basin.succeed(), "levels")
    assert levels / levels[-1] == pytest.approx([0.375, 0, 0, 1, 1])


def test_sfincs_gives_up_and_is_inspected_and_is_told_of_a_new_bed(basin):
    sfincs(basin, [(1, 1), (3, 1), (1, 2), (3, 2)], "tstart = 20200101 010000\n").write("sf")
    assert "has given up" in basin.fail(UNSTABLE="1") and "sfincs.log in" in basin.fail(UNSTABLE="1")
    text = basin.model.inspect("inspect").output
    assert "qext" in text and "4 active among 2 rows by 2 columns" in text and "time 0: 2020-01-01T01:00" in text
    daily_rain(sfincs(basin, [(1, 1)], "")).couple("s", "sf", item("r", "zb")).write("sf", "s s_sf", DAILY)
    assert "update_zbuv" in basin.succeed().calls


def test_ribasim_gets_julia_and_a_fresh_subgrid_level(basin):
    basin.tank("a", WET, "ribasim").sink("b").couple("a", "b", item("basin.subgrid_level", "x", sourceIndex=2))
    basin.write("a", "a_b b").succeed(**ENVIRONMENT)
    assert basin.scalars("a_b") == pytest.approx(exact(range(5))[:, 2])


@pytest.mark.parametrize("time, is_warned", [("0 3600 1e9", True), ("step", False)])
def test_a_mean_of_ribasim_sees_its_steps_or_says_that_it_does_not(basin, time, is_warned):
    basin.tank("a", WET, "ribasim").sink("b").couple("a", "b", item("runoff", "x", sourceIndex=2, timeMethod="max"))
    assert ("takes steps of its own within one call" in basin.write("a", "a_b b", time).succeed().output) == is_warned
    assert np.diff(basin.times("a_b"))[1] == (3600 if is_warned else 2700)
