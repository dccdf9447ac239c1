"""Each language's adapter, and the habits of real models."""

import shutil
import subprocess

import numpy as np
import pytest
from bmi_models import ENVIRONMENT, IDLE, RAIN, TANKS, WET, exact, item, parameters
from conftest import ROOT

NEW_LAYOUT = '<setting key="layout" value="new"/>'


def drain(basin, kind="c", habits="basin", inside=WET, time="0 3600 1e12", follower="a"):
    """The tank `a` follows a master that takes its runoff."""
    basin.tank("a", inside, kind, habits).tank("sea", "").couple("a", "sea", item("runoff", "rain", sourceUnits="mm/h"))
    return basin.write("sea", f"{follower} a_sea", time)


@pytest.mark.parametrize("kind", TANKS)
def test_every_adapter_gives_the_exact_solution(basin, kind):
    basin.tank("a", parameters(k=0.5) + NEW_LAYOUT * (kind == "cxx_hidden"), kind, "basin" * (kind != "modflow"))
    basin.tank("sky", habits="echo").couple("sky", "a", item("rain", "rain", targetUnits="mm/h"))
    basin.tank("sea", "").couple("a", "sea", item("runoff", "rain", sourceUnits="mm/h"))
    outcome = basin.write("sea", "sky sky_a a+ a_sea").run()
    assert outcome.status == 0 and "warning" not in outcome.output, outcome.output
    assert basin.logged("a_sea")[0] == pytest.approx(exact(range(1, 6)), rel=1e-14)
    assert outcome.tanks[-1]["rain"] == pytest.approx(exact([5])[0], rel=1e-14)
    assert [call for call in outcome.calls if "tank" not in call] == {
        "cxx": ["finalized", "destroyed"],
        "pyt": ["finalized"],
    }.get(kind[:3], [])


@pytest.mark.parametrize("habits", ["doubles", "no_step", "first_only", "no_pointer", "open", "unset", "late"])
def test_a_habit_changes_nothing(basin, habits):
    assert drain(basin, habits=habits, time="0 7200 1e12").run().status == 0
    assert basin.logged("a_sea")[0] == pytest.approx(exact([0, 2, 4]), rel=1e-14)


def test_an_xmi_model_may_end_up_to_a_step_late(basin):
    assert drain(basin, "ribasim").run(OVERSHOOTS="1").status == 0
    assert basin.logged("a_sea")[0] == pytest.approx(exact(np.ceil(np.arange(5) * 3600 / 7) * 7 / 3600), rel=1e-13)


def test_a_part_of_a_step_is_taken_where_the_model_can(basin):
    assert drain(basin, time="0 5400 1e12").run().status == 0
    assert basin.logged("a_sea")[0] == pytest.approx(exact([0, 1.5, 3, 4.5]), rel=1e-14)


@pytest.mark.parametrize(
    "kind, habits, reached, step",
    [("c", "rounds_up", 2, 1), ("c", "drops", 1, 1), ("python", "", 1, 1), ("modflow", "", 1.5, 0.5)],
)
def test_a_clock_that_misses_the_time_is_an_error(basin, kind, habits, reached, step):
    outcome = drain(basin, kind, habits, time="0 4500 1e12").run()
    assert (
        outcome.status == 1
        and f"left the model at {reached} h" in outcome.output
        and f"step is {step} h" in outcome.output
    )


@pytest.mark.parametrize(
    "kind, habits, words",
    [
        ("c", "exits", 'component "a": update at model time 3600 s ended the process'),
        ("c", "shrinks", "had 48 bytes at the start"),
        ("c", "unitless", "Give its unit in <timeUnits>"),
        ("cxx_new", "throws", "threw: no such basin"),
        ("cxx_hidden", "", 'key="layout"'),
        ("fortran", "elsewhere", "initialize at model time 0 s returned status 1"),
        ("modflow", "", "returned status 1 no convergence"),
        ("python", "raises", 'in update\n    raise RuntimeError("the tank leaks")'),
    ],
)
def test_a_failure_is_named(basin, kind, habits, words):
    outcome = drain(basin, kind, habits).run(DIVERGES="1")
    assert outcome.status == 1 and words in outcome.output, outcome.output


def test_the_end_of_a_master_and_of_a_follower(basin):
    assert "Add <endTime>" in basin.tank("a", habits="open").write("a").run().output
    inside = WET + "<endTime>7200</endTime><timeUnits>min</timeUnits>"
    assert basin.tank("a", inside, habits="open unitless").write("a").run().tanks[0]["now"] == "120"
    drain(basin).model.edit(
        "<library>tank_c</library><inputFile>basin</inputFile></",
        "<library>tank_c</library><inputFile>open</inputFile><endTime>36000</endTime></",
    )
    assert "would pass the model's end at 5 h" in basin.run().output
    basin.model.edit("<parameter", '<setting key="allow_exceed_end_time" value="true"/><parameter')
    assert basin.run().tanks[0]["now"] == "9"


def test_parameters_may_make_the_variables(basin):
    basin.tank("a", IDLE + '<parameter key="made(6,double)" value="[1, 2, 3, 4, 5, 6.0d0]"/>', "cxx_new").tank(
        "sea", ""
    )
    assert basin.couple("a", "sea", item("made", "rain")).write("sea", "a a_sea").run().tanks[0]["rain"] == list(RAIN)


def test_what_is_missing_is_named_and_only_when_needed(basin):
    lacking = {"DIMR_UDUNITS": "libnone.so", "DIMR_PYTHON": "/bin/true"}
    assert "libudunits2-0" in drain(basin).run(**lacking).output
    basin.model.edit("<sourceUnits>mm/h", "<sourceUnits>mm h-1")
    assert basin.run(**lacking).status == 0
    assert "libpython3-dev" in drain(basin, "python").run(**lacking).output


def test_a_python_model_runs_inside_a_python_host(basin):
    drain(basin, "python").model.host("""
import sys
start()
assert "tank" in sys.modules and dimr.update(3 * 3600) == 0
assert abs(get(b"a/runoff")[1] - 2 * (1 - 2.718281828459045**-1)) < 1e-14 and dimr.finalize() == 0
""")


@pytest.mark.parametrize(
    "habits, words",
    [
        (
            "grid=uniform_rectilinear",
            "uniform_rectilinear, rank 2, 6 nodes, shape [2, 3], spacing [20, 10], origin [0, 5]\n",
        ),
        ("grid=rectilinear", "rectilinear, rank 2, 6 nodes, shape [2, 3], x 5 to 25, y 0 to 20\n"),
        ("grid=structured_quadrilateral", "6 nodes, shape [2, 3], x 5 to 25, y 0 to 20\n"),
        ("grid=unstructured", "x 5 to 25, y 0 to 20, 2 faces\n  grid 1: scalar\n  note: ngen"),
        ("grid=points", "points, rank 2, 6 nodes, x 5 to 25"),
        ("one_based grid=unstructured", "the face nodes of grid 0 run from 0 to 6, not within 0 to 5"),
        ("cells=4", '"rain" has 4 values, and its grid 6 places'),
        ("echo", '"rain" is both input and output'),
    ],
)
def test_inspect_shows_grids_and_breaches(basin, habits, words):
    outcome = drain(basin, habits=habits).model.inspect("inspect")
    assert outcome.status == 0 and words in outcome.output, outcome.output
    assert "clock: start 0 s, now 0 s, end 18000 s, step 3600 s" in outcome.output
    assert ["runoff", "output", "double", "6", "mm/h", "0"] in map(str.split, outcome.output.splitlines())


def test_landlab(basin):
    (basin.model.folder / "hill.yaml").write_text("""
clock: {start: 0.0, stop: 100.0, step: 2.0, units: s}
linear_diffuser: {linear_diffusivity: 0.5}
grid: {RasterModelGrid: [[4, 5], {xy_spacing: [10.0, 20.0]}, {fields: {node: {topographic__elevation: {constant: [{value: 0.0}]}}}}]}
""")
    inside = "<entryPoint>landlab.bmi:wrap_as_bmi</entryPoint><inputFile>hill.yaml</inputFile><endTime>8</endTime>"
    inside += parameters(topographic__elevation=" ".join(["0"] * 7 + ["100"] + ["0"] * 12))
    basin.add("hill", inside, "python", "landlab.components:LinearDiffuser").tank("sea", IDLE, habits="cells=20")
    basin.couple("hill", "sea", item("topographic__elevation", "rain", targetUnits="m"))
    outcome = basin.write("hill", "hill_sea sea", "0 6 99").run()
    assert outcome.status == 0, outcome.output
    elevation = basin.logged("hill_sea")[0][1, [7, 6, 8, 12]]
    assert elevation == pytest.approx([92.746265625, 2.85209375, 2.85209375, 0.7131203125], abs=1e-12)
    assert "shape [4, 5], spacing [20, 10], origin [0, 0]" in basin.model.inspect("inspect", **ENVIRONMENT).output


def test_permamodel(basin):
    fields = {
        "start_year": "2010 | int",
        "end_year": "2020 | int",
        "T_air_min_type": "Scalar | string",
        "T_air_min": "-18.0 | float",
    }
    fields |= {
        "T_air_max_type": "Scalar | string",
        "T_air_max": "12.0 | float",
        "fn_out_filename": "frost.txt | string",
    }
    (basin.model.folder / "frost.cfg").write_text("".join(f"{key} | {text} | -\n" for key, text in fields.items()))
    year, air = 31556925.9747, "atmosphere_bottom_air__time_{}_of_temperature"
    inside = f"<inputFile>frost.cfg</inputFile><endTime>{4 * year}</endTime>{IDLE}"
    basin.add("frost", inside, "python", "permamodel.components.bmi_frost_number:BmiFrostnumberMethod")
    couplers = {"cold": (1, air.format("min"), -25), "cool": (2, air.format("max"), 5)}
    for name, (_, variable, value) in couplers.items():
        basin.kernel(name).couple(name, "frost", item("x", variable, sourceUnits="degC", scale=0, offset=value))
    basin.couple("frost", "cold", item("frostnumber__air", "x")).write("frost", "frost_cold", f"0 {year} 1e12")
    for name, (years, _, _) in couplers.items():
        group = f'<startGroup><time>{years * year} {year} 1e12</time><start name="{name}"/><coupler name="{name}_frost"/></startGroup>'
        basin.model.edit('<start name="frost"', group + '<start name="frost"')
    outcome = basin.run()
    assert outcome.status == 0, outcome.output
    assert basin.logged("frost_cold")[0].ravel() == pytest.approx(
        [0.5789126, 0.5789126, 0.6400649, 0.7784300], abs=1e-6
    )


def test_the_catchment_example(basin):
    shutil.copytree(ROOT / "examples", basin.model.folder, dirs_exist_ok=True)
    basin.model.folder /= "catchment"
    subprocess.run(["make", "-s"], cwd=basin.model.folder, check=True)
    outcome = basin.run("--summary", "summary.json")
    assert outcome.status == 0 and "warning" not in outcome.output, outcome.output
    _, inflow, _, level, _ = np.loadtxt(basin.model.folder / "levels.csv", delimiter=",", skiprows=1).T
    rows = [line.split(",") for line in (basin.model.folder / "rain.csv").read_text().splitlines()[2:]]
    minutes = np.diff([np.datetime64(date) for date, _ in rows]).astype(int)
    rain = np.repeat([float(rate) for _, rate in rows[:-1]], minutes)[1440:2880].reshape(96, 15).mean(axis=1)
    runoff = np.convolve(rain, -np.expm1(-1 / 16) * np.exp(-np.arange(96) / 16))
    assert inflow.max() == pytest.approx(40 + runoff.max() * 1e-3 / 3600 * 100e6, rel=1e-12)
    (balance,) = basin.summary()["balances"]
    assert [balance["left_source"], balance["reached_target"]] == pytest.approx([rain.sum() / 4] * 2, rel=1e-13)
    assert balance["reached_units"] == "mm"
    assert abs(level - 4).max() < 0.1
