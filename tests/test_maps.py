"""<map>, <combine>, <minimum> and <maximum>, and items that overwrite each other."""

import json
import re
import shutil

import numpy as np
import pytest
from bmi_models import ENVIRONMENT, TANKS, WET, exact, item, parameters
from conftest import PROGRAM, ROOT
from mpi_jobs import OPEN_MPI
from scipy import sparse
from test_regrid import gridded
from test_results import output, results, table

VALUES = np.array([1.5, -2, 4, 8, 16])
LINKS = "source,target,weight\n0,1,2\n2,1,0.5\n3,4,1\n3,0,1.25\n"


def source(basin, name="s", rows=(VALUES, VALUES)):
    header = ",".join(f"v.{index}" for index in range(len(rows[0])))
    lines = [",".join(map(str, [36000 * number, *row])) for number, row in enumerate(rows)]
    return basin.series(name, "\n".join([f"time [s],{header}", *lines]))


def target(basin, kind="c"):
    return basin.tank("b", parameters(k=0.5, rain="7 7 7 7 7 7"), kind)


def rain_after(basin, group="s s_b"):
    basin.write("b", group, more=results("out.csv", output("rain", "b/rain"))).succeed()
    return table(basin.model).values[-1].tolist()


def mapped(basin, text, attributes="", kind="c", **elements):
    (basin.model.folder / "l.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    link = item("v", "rain", table=f'table="l.csv" {attributes}', sourceUnits="mm/h", targetUnits="mm/h", **elements)
    return target(source(basin), kind).couple("s", "b", link)


@pytest.mark.parametrize("kind", [kind for kind in TANKS if kind not in ("cxx_hidden", "modflow")])
def test_a_table_adds_up_and_leaves_the_other_places(basin, kind):
    assert rain_after(mapped(basin, LINKS, kind=kind)) == [10, 5, 7, 7, 8, 7]


def test_a_mean_goes_by_weight_and_the_steps_keep_their_order(basin):
    assert rain_after(mapped(basin, LINKS, 'combine="mean"')) == pytest.approx([8, 2, 7, 7, 8, 7])
    elements = {
        "sourceIndex": "4 3 2 0",
        "scale": -1,
        "offset": 1,
        "minimum": -20,
        "maximum": -0.75,
        "targetIndex": "5 4 3 2 1",
    }
    assert rain_after(mapped(basin, LINKS, **elements)) == [7, -0.75, 7, 7, -20, -0.875]


@pytest.mark.parametrize(
    "text, attributes",
    [
        ("\ufeffWeight;Target;Source\r\n2;1;0\r\n0,5;1;2\r\n\r\n1;4;3\r\n1,25;0;3\r\n", ""),
        (("sep=,\n" + LINKS).encode("utf-16"), ""),
        ("Links of the polder\n# made in 2020\n" + LINKS.replace(",", "   "), ""),
        ("# source target weight\n0.0e+00 1.0 2\n2 1 .5\n3.0 4 1\n3 0 1.25\n", ""),
        (',"source","target",weight [m2],note\n0,"0",1,2,"a, b"\n1,2,1,0.5,\n2,3,4,1,x\n3,3,0,1.25,\n', ""),
        (
            "bound_index\tbasin_index\tarea\n2\t1\t2\n2\t3\t0.5\n5\t4\t1\n1\t4\t1.25\n",
            'columns="basin_index bound_index area" base="1"',
        ),
        (LINKS.replace("source,target", "from cell,to cell"), 'columns="from cell, to cell"'),
    ],
)
def test_a_table_is_read_as_people_save_it(basin, text, attributes):
    assert rain_after(mapped(basin, text, attributes)) == [10, 5, 7, 7, 8, 7]


@pytest.mark.parametrize(
    "text, words, needs_models",
    [
        (LINKS + "5,0,1\n", 'l.csv:6:1: "5" is no position of "v" of "s", which has 0 to 4', True),
        (LINKS + "0,6,1\n", 'l.csv:6:3: "6" is no position of "rain" of "b"', True),
        (LINKS + "2,1,3\n", "l.csv:6:1: this row has the same source and target as that on line 3", False),
        (LINKS + "1,1,1.2.3\n", 'l.csv:6:5: "1.2.3" is not a number', False),
        (LINKS + "1,1,\n", 'l.csv:6:5: "" is no weight', False),
        (LINKS + "1,1,0,5\n", "l.csv:6:7:", False),
        (LINKS + "-1,1,1\n", 'l.csv:6:1: "-1" is no position', False),
        (LINKS + "1.5,1,1\n", 'l.csv:6:1: "1.5" is no position', False),
        (LINKS + "1.000,1,1\n", 'l.csv:6:1: "1.000" is no position', False),
        ("a,b\n0,1\n", 'no row has the headings "source" and "target": it begins with "a,b"', False),
        ("source,target,target\n0,1,2\n", "two columns are named", False),
        ("source,target\n", "the table has no rows", False),
    ],
)
def test_a_bad_row_is_refused_with_its_line_before_the_first_step(basin, text, words, needs_models):
    outcome = mapped(basin, text).write("b", "s s_b").run()
    assert outcome.status == 1 and words in outcome.output and outcome.tanks[0]["now"] == "0", outcome.output
    (basin.model.folder / "basin").touch()
    assert [basin.model.inspect("check", *flags).status for flags in ([], ["--deep"])] == [int(not needs_models), 1]


def test_a_column_that_looks_like_weights_is_not_passed_over_in_silence(basin):
    assert (
        '"weights" is not used'
        in mapped(basin, LINKS.replace("weight", "weights")).write("b", "s s_b").succeed().output
    )
    assert "add up to 0 or less" in mapped(basin, LINKS + "1,4,-1\n", 'combine="mean"').write("b", "s s_b").fail()
    assert "is above <maximum>" in mapped(basin, LINKS, minimum=2, maximum=1).write("b", "s s_b").fail()
    assert "both <regrid> and <map>" in mapped(basin, LINKS, regrid='method="nearest"').write("b", "s s_b").fail()


@pytest.mark.parametrize("combine", ["sum", "mean"])
@pytest.mark.parametrize("ranks", [(1, 1), (3, 2)])
def test_a_seeded_table_gives_scipys_product_on_any_ranks(basin, combine, ranks):
    """The positions of a partitioned array run on from one rank to the next."""
    rng, kind = np.random.default_rng(5), "uniform_rectilinear node"
    gridded(gridded(basin, "a", kind, "20 6", 0, ranks[0]), "b", kind, "12 5", ranks[0] - 1, ranks[1])
    matrix = sparse.random_array((60, 120), density=0.02, rng=rng).tocoo()
    rows = [f"{j},{i},{w!r}\n" for i, j, w in zip(matrix.row, matrix.col, matrix.data.tolist())]
    (basin.model.folder / "l.csv").write_text("source,target,weight\n" + "".join(rng.permutation(rows)))
    basin.couple("a", "b", item("out", "in", table=f'table="l.csv" combine="{combine}"', timeMethod="mean"))
    basin.write("b", "a+ a_b", "0 1 9")
    command = OPEN_MPI.command(4) if ranks[0] > 1 else [PROGRAM]
    outcome = basin.model.execute([*command, "--summary", "summary.json", "dimr_config.xml"], **ENVIRONMENT)
    assert outcome.status == 0, outcome.output
    a, b = (np.hstack([np.load(part) for part in sorted(basin.model.folder.glob(f"{name}.*.npy"))]) for name in "ab")
    columns = [np.load(part)[0] % 20 for part in sorted(basin.model.folder.glob("a.*.npy"))]
    owned = [(20 * n // ranks[0] <= at) & (at < 20 * (n + 1) // ranks[0]) for n, at in enumerate(columns)]
    given, weights = np.where(np.hstack(owned), a[2], 1e30)[:120], matrix.tocsr()
    totals = weights.sum(axis=1)
    due = weights @ given / (np.where(totals > 0, totals, 1) if combine == "mean" else 1)
    np.testing.assert_allclose(b[1][:60], np.where(totals > 0, due, -1), rtol=1e-15 * (combine == "mean"))
    (balance,) = basin.summary()["balances"]
    assert (
        balance["left_source"] == pytest.approx(2 * (weights @ given).sum())
        and abs(balance["relative_difference"]) < 1e-14
    )


def test_a_missing_value_makes_its_sums_missing(basin):
    for missing, due in ("keep", [7, 5, 7, 7, 7, 7]), ("error", None):
        mapped(basin, LINKS, missing=missing)
        (basin.model.folder / "s.csv").write_text((basin.model.folder / "s.csv").read_text().replace("8.0", ""))
        assert rain_after(basin) == due if due else "is NaN" in basin.write("b", "s s_b").fail()


def test_limits_show_in_the_balance(basin):
    target(source(basin, rows=[[2, -1]] * 2))
    basin.couple("s", "b", item("v", "rain", timeMethod="mean", sourceUnits="mm/h", minimum=0, targetIndex="0 1"))
    outcome = basin.write("b", "s+ s_b").succeed()
    (balance,) = outcome.summary["balances"]
    assert (balance["left_source"], balance["reached_target"]) == (5, 10) and "<minimum> or <maximum>" in outcome.output


def summed(name, **elements):
    return item(name, "rain", **{"combine": "sum", "sourceUnits": "mm/h", "targetUnits": "mm/h"} | elements)


@pytest.mark.parametrize("kind", ["c", "fortran", "python", "ribasim"])
def test_items_of_several_couplers_add_up_their_latest_values(basin, kind):
    source(source(target(basin, kind)), "t", [[100], [100]])
    basin.couple("s", "b", summed("v", sourceIndex="0:2", targetIndex="0:2"), summed("v.4", targetIndex="2 3"))
    basin.couple("t", "b", summed("v.0", sourceUnits="cm/h", targetIndex="0 3"))
    basin.write(
        "b", {"0 3600 1e9": "s s_b", "7200 1e9 7200": "t t_b"}, more=results("out.csv", output("rain", "b/rain"))
    )
    assert "warning" not in basin.succeed().output
    first, later = [1.5, -2, 20, 16, 7, 7], [1001.5, -2, 20, 1016, 7, 7]
    assert table(basin.model).values == pytest.approx(np.array([first] * 2 + [later] * 3))


@pytest.mark.parametrize("ranks", [1, 3])
def test_means_from_two_ranks_add_up_in_a_deltares_kernel_and_balance(basin, ranks):
    for number, name in enumerate("ac"):
        basin.tank(name, WET + f"<process>{(number + 1) % ranks}</process>")
        basin.couple(
            name, "b", item("runoff", "x", sourceIndex=number, timeMethod="mean", combine="sum", targetUnits="mm/h")
        )
    basin.sink("b", "<endTime>18000</endTime>").write("b", "a+ c+ a_b c_b")
    command = OPEN_MPI.command(3) if ranks > 1 else [PROGRAM]
    outcome = basin.model.execute([*command, "--summary", "summary.json", "dimr_config.xml"])
    got = [float(call.split()[3]) for call in outcome.calls if call.startswith("ran")]
    assert got == pytest.approx(exact(range(1, 6))[:, :2].sum(axis=1))
    assert [abs(balance["relative_difference"]) < 1e-14 for balance in basin.summary()["balances"]] == [True] * 2


@pytest.mark.parametrize(
    "first, second, groups, place",
    [
        ({}, {}, {"0 3600 1e9": "s_b t_b"}, ""),
        (
            {"targetIndex": "0:3"},
            {"targetIndex": "5 3"},
            {"0 3600 1e9": "s_b", "7200 7200 1e9": "t_b"},
            "position 3 of ",
        ),
        ({"combine": "sum"}, {"targetIndex": 2}, {"0 3600 1e9": "s_b t_b"}, "position 2 of "),
        ({"table": 'table="l.csv"'}, {"targetIndex": "3:5"}, {"0 3600 1e9": "s_b t_b"}, "position 4 of "),
        ({"targetIndex": "0:2"}, {"targetIndex": "3:5"}, {"0 3600 1e9": "s_b t_b"}, None),
        ({}, {}, {"0 3600 3600": "s_b", "7200 3600 1e9": "t_b"}, None),
        ({}, {}, {"0 3600 1e9": "s_b b+ t_b"}, ""),
    ],
)
def test_two_items_that_write_one_place_before_a_step_draw_a_warning(basin, first, second, groups, place):
    (basin.model.folder / "l.csv").write_text("source,target\n0,1\n0,4\n")
    (basin.model.folder / "basin").touch()
    source(source(target(basin)), "t")
    for name, elements in ("s", first), ("t", second):
        basin.couple(name, "b", item("v.0", "rain", sourceUnits="mm/h", **elements))
    if "b+" in str(groups):
        basin.sink("m", "<endTime>7200</endTime>").write("m", {"0 1e9 1e9": "s t"} | groups)
    else:
        basin.write("b", {"0 1e9 1e9": "s t"} | groups)
    for log in basin.succeed().output, basin.model.inspect("check", "--deep").output:
        found = re.findall(r'the one on line \d+ both write (position \d+ of )?"rain" before component "b"', log)
        assert found == ([] if place is None else [place]), log


def test_plain_items_with_one_target_draw_it_too(model):
    outcome = model.pair("flow", "follower", [("clock", "level"), ("clock", "level")]).run()
    assert outcome.status == 0 and outcome.output.count('both write "level"') == 1


def test_the_aquifer_of_the_example_gets_what_the_river_loses(model):
    shutil.copytree(ROOT / "examples", model.folder, dirs_exist_ok=True)
    outcome = model.execute([PROGRAM, "--summary", "s.json", "aquifer/dimr_config.xml"], **ENVIRONMENT)
    assert outcome.status == 0 and "warning" not in outcome.output, outcome.output
    (balance,) = json.loads((model.folder / "s.json").read_text())["balances"]
    given = float(re.search(r"aquifer: (\S+) m3", outcome.output)[1])
    entered, error = map(float, re.search(r"river: (\S+) m3 in.* error (\S+) m3", outcome.output).groups())
    assert given < -1e4 and balance["reached_target"] == pytest.approx(given, abs=1) and abs(error) < 1e-5
    assert entered - (40 * 86400 + 60 * 57600) == pytest.approx(given, abs=2)
