"""<instances>: many models from one component, on one rank or several, and ensembles."""

import re
import shutil
import subprocess

import netCDF4
import numpy as np
import pandas
import pytest
import xarray
from bmi_models import ENVIRONMENT, IDLE, RAIN, TANKS, exact, item, parameters, setting
from conftest import PROGRAM, ROOT
from mpi_jobs import OPEN_MPI
from xmi_kernels import DAY, modflow, step

IDS = ["c10", "b", "c9", "a 1", "é", "c1", "z"]
K = np.arange(1, 8) * 1e-4
OWN_K = parameters(k="{{k}}")


def recording(*variables, file="out.nc", every='every="3600"', **attributes):
    more = "".join(f' {name}="{value}"' for name, value in attributes.items())
    outputs = "".join(f'<output name="{each.replace("/", "_")}" variable="{each}"{more}/>' for each in variables)
    return f'<results file="{file}" {every}>{outputs}</results>'


def recorded(basin, file="out.nc"):
    return xarray.load_dataset(basin.model.folder / file, decode_timedelta=False)


def on_ranks(basin, ranks, *flags):
    """RANKS stands for all of them."""
    command = OPEN_MPI.command(ranks) if ranks > 1 else [PROGRAM]
    return basin.model.execute([*command, *flags, "dimr_config.xml"], RANKS=f"0:{ranks - 1}", **ENVIRONMENT)


def runoff(rain, k, seconds):
    return rain * -np.expm1(-np.outer(seconds, k))


EVERYWHERE = "<process>${RANKS}</process>"
HOURS = 3600 * np.arange(1, 6)


@pytest.mark.parametrize("library", ["shared", "private"])
@pytest.mark.parametrize("kind", [kind for kind in TANKS if kind != "ribasim"])
def test_every_interface_gives_each_instance_its_own_solution(basin, kind, library):
    inside = basin.instances("t", f'library="{library}"', id="xyz", k=[0.5, 0.25, 2])
    inside += OWN_K + parameters(rain=" ".join(map(str, RAIN))) + setting("layout", "new") * (kind == "cxx_hidden")
    basin.tank("a", inside + "<endTime>18000</endTime>", kind).write("a", more=recording("a/runoff"))
    outcome = basin.succeed("-d", "0")
    expected = np.stack([exact(range(1, 6), k) for k in (0.5, 0.25, 2)], axis=1)
    assert recorded(basin).a_runoff.values == pytest.approx(expected, rel=1e-14)
    assert list(recorded(basin).instance.values) == list("xyz") and outcome.summary["instances"] == {"a": 3}
    has_copies = kind != "python" and (library == "private" or TANKS[kind][0] == "xmi")
    assert outcome.output.count("loading a private copy") == 2 * has_copies


def test_deltares_kernels_get_their_own_globals_and_settings(basin):
    basin.kernel(
        "plain", basin.instances("t", id="xy", mode=["${HOME}<a>", "{{id}}"]) + setting("mode", "{{mode}}/{{ ID }}")
    )
    outcome = basin.write("plain").succeed()
    assert len([call for call in outcome.calls if "mode" in call]) == 2
    assert "overwrite each other's output" in outcome.output


def test_a_cell_is_only_text(basin):
    table = basin.instances("t", id="xy", habit=["${HOME}<a>&", "{{id}}"])
    basin.bucket("a", "{{habit}}.{{ ID }}", table).write("a")
    assert '"${HOME}<a>&.x" is not in' in basin.model.inspect("check").output
    (basin.model.folder / "${HOME}<a>&.x").touch()
    assert '"{{id}}.y" is not in' in basin.model.inspect("check").output


def chain(basin, seed):
    """Forcing by id, two sets of instances in other orders, sums by id into a lone model, and back by position."""
    random = np.random.default_rng(seed)
    rain, order = random.uniform(0, 1, (7, 7)), random.permutation(7)
    for index, name in enumerate(IDS):
        rows = "".join(f"2020-01-01 0{hour}:00,{value!r}\n" for hour, value in enumerate(rain[:, index].tolist()))
        (basin.model.folder / f"{name}.txt").write_text("time,rain [mm/s]\n" + rows)
    weights, cells = random.uniform(0, 1e3, 7), random.integers(0, 3, 7)
    first = basin.instances("t", id=IDS, k=K, cell=cells, weight=weights)
    second = basin.instances("u", id=[IDS[index] for index in order])
    basin.series("s", None, first + EVERYWHERE, "{{id}}.txt").bucket("a", "step=900", first + OWN_K + EVERYWHERE)
    basin.bucket("b", "", second + EVERYWHERE).tank("sea", IDLE + "<referenceTime>2020-01-01</referenceTime>")
    basin.bucket("c", "", '<instances count="6"/>' + EVERYWHERE)
    basin.couple("s", "a", item("rain", "rain")).couple("a", "b", item("runoff", "rain", timeMethod="mean"))
    basin.couple("b", "sea", item("runoff", "rain", table='table="t.csv" columns="id cell weight"'))
    basin.couple("sea", "c", item("runoff", "rain"))
    more = recording("a/runoff", "b/rain", "b/runoff", "sea/rain", "c/rain", "sea/runoff", "s/rain")
    more += recording("b/runoff", file="some.nc", index="5 1") + recording(
        "a/runoff", file="mean.csv", timeMethod="mean"
    )
    basin.write("sea", "s s_a a+ a_b b+ b_sea sea_c c+", more=more)
    return rain, weights, cells


@pytest.mark.parametrize("seed", [1, 2])
def test_values_go_by_id_with_the_same_bits_on_any_ranks(basin, seed):
    (rain, weights, cells), files = chain(basin, seed), []
    for ranks in (1, 2, 5) if seed == 1 else (1, 3, 8):
        outcome = on_ranks(basin, ranks)
        assert outcome.status == 0 and "does not balance" not in outcome.output, outcome.output
        files.append([(basin.model.folder / name).read_bytes() for name in ("out.nc", "some.nc", "mean.csv")])
    assert files[0] == files[1] == files[2]
    out, level, steps = recorded(basin), np.zeros(7), []
    for quarter in range(20):
        level = level + (rain[quarter // 4] - level) * -np.expm1(-900 * K)
        steps.append(level)
    means = np.reshape(steps, (5, 4, 7)).mean(axis=1)
    assert out.a_runoff.values == pytest.approx(np.array(steps)[3::4], rel=1e-13)
    assert out.b_rain.sel(instance_2=IDS).values == pytest.approx(means, rel=1e-13)
    table = pandas.read_csv(basin.model.folder / "mean.csv", index_col=0)
    assert list(table) == [f"a_runoff.{name} [mm/s]" for name in IDS] and table.values == pytest.approx(
        means, rel=1e-13
    )
    sums = (out.b_runoff.sel(instance_2=IDS).values * weights) @ (cells[:, None] == np.arange(6))
    assert out.sea_rain.values.reshape(5, 6) == pytest.approx(3600 * sums, rel=1e-13)
    assert out.c_rain.values[1:] == pytest.approx(out.sea_runoff.values.reshape(5, 6)[:-1] / 3600, rel=1e-13)
    assert (recorded(basin, "some.nc").b_runoff.values == out.b_runoff.values[:, [5, 1]]).all()


def test_each_rank_starts_only_its_own(basin):
    basin.bucket("a", "", IDLE + '<instances count="7"/>' + EVERYWHERE).write("a", more=recording("a/process"))
    assert on_ranks(basin, 3).calls == ["finalized 0"] * 7
    assert sorted(np.unique(recorded(basin).a_process.values[0], return_counts=True)[1]) == [2, 2, 3]


@pytest.mark.parametrize("ranks", [1, 2])
def test_indices_and_fills_count_over_all_ranks(basin, ranks):
    basin.series(
        "s",
        "time [s],one [mm/h]," + ",".join(f"v.{k} [mm/h]" for k in range(6)) + "\n0,9,1,2,3,4,5,6\n1e5,0,0,0,0,0,0,0",
    )
    for name in "abcd":
        basin.tank(name, f'<instances count="3"/>{IDLE}{EVERYWHERE}', habits="echo")
    basin.bucket("e", "hourly", '<instances count="3"/>' + parameters(rain="1{{id}}", k=1) + EVERYWHERE)
    basin.couple("s", "a", item("v", "rain")).couple("s", "b", item("one", "rain"))
    basin.couple("a", "c", item("rain", "rain", sourceIndex="7 17", targetIndex="16 1")).couple(
        "e", "d", item("runoff", "rain")
    )
    basin.write("d", "s s_a s_b a_c e+ e_d a+ b+ c+", more=recording("a/rain", "b/rain", "c/rain", "d/rain"))
    outcome = on_ranks(basin, ranks)
    assert outcome.status == 0, outcome.output
    out = recorded(basin).isel(time=-1)
    assert (out.a_rain.values == RAIN).all() and (out.b_rain.values == 9).all()
    assert out.c_rain.values.ravel().tolist() == [0, 6] + [0] * 14 + [2, 0]
    assert out.d_rain.values.tolist() == [[10] * 6, [11] * 6, [12] * 6]


def test_the_scalars_of_instances_move_together_with_their_own_conversions(basin):
    for name in "xy":
        (basin.model.folder / f"{name}.csv").write_text(
            f"time [s],r [mm/h],k [mm/s]\n0,{ord(name)},{ord(name) / 8}\n1e5,0,0"
        )
    table = basin.instances("t", id="xy")
    basin.series("s", None, table, "{{id}}.csv").bucket("a", "", table + parameters(k=1))
    basin.couple("s", "a", item("r", "rain"), item("k", "k", scale=2)).write(
        "a", "s s_a", more=recording("a/rain", "a/k")
    ).succeed()
    assert recorded(basin).a_rain.values[0] == pytest.approx([120 / 3600, 121 / 3600], rel=1e-15)
    assert recorded(basin).a_k.values[0].tolist() == basin.logged("s_a", 2)[0][0].tolist() == [30, 30.25]


def test_instances_with_different_steps_give_their_own_means(basin):
    table = basin.instances("t", id="xy", step=[600, 1800])
    basin.bucket("a", "step={{step}}", table + parameters(rain=1)).bucket("b", "", table)
    outcome = (
        basin.couple("a", "b", item("runoff", "rain", timeMethod="mean"))
        .write("b", "a+ a_b", more=recording("b/rain"))
        .succeed()
    )
    means = [runoff(1, [1e-4], np.arange(length, 18001, length)).reshape(5, -1).mean(axis=1) for length in (600, 1800)]
    assert recorded(basin).b_rain.values == pytest.approx(np.transpose(means), rel=1e-13)
    assert abs(outcome.summary["balances"][0]["relative_difference"]) < 1e-13


def test_modflow_instances_take_their_own_steps(basin):
    steps = [step(length, solve={"GWF/X": [head]}) for head, length in enumerate([0.0, 0.25, 0.75, 1.0], 1)]
    modflow(basin, {"GWF/X": [0.0]}, steps, inside='<instances count="2"/>').write(
        "mf", more=recording("mf/GWF/X", every="")
    )
    basin.succeed()
    assert recorded(basin).mf_GWF_X.values[-3:].tolist() == [[2, 2], [3, 3], [4, 4]]
    modflow(basin, {"GWF/X": [0.0]}, steps, inside='<instances count="2"/>').bucket("a", f"step={DAY} end={2 * DAY}")
    basin.write("a", "mf+", f"0 {DAY} 1e9", recording("mf/GWF/X", every=f'every="{DAY}"', timeMethod="mean")).succeed()
    assert recorded(basin).mf_GWF_X.values.tolist() == [[2.75, 2.75], [4, 4]]


def stations(path, ids, layout):
    with netCDF4.Dataset(path, "w", format="NETCDF4" if layout == "ngen" else "NETCDF3_CLASSIC") as file:
        file.createDimension("station", len(ids)), file.createDimension("time", 7), file.createDimension("letters", 4)
        file.createVariable("time", "f8", "time")[:] = 3600 * np.arange(7)
        file["time"].units = "s"
        values = np.array([[int(name) + hour for hour in range(7)] for name in ids], float)
        dimensions = ("station", "time") if layout == "ngen" else ("time", "station")
        file.createVariable("rain", "f8", dimensions)[:] = values if layout == "ngen" else values.T
        file["rain"].units = "mm/s"
        if layout == "ngen":
            file.createVariable("ids", str, "station")[:] = np.array(ids, object)
        elif layout == "characters":
            file.createVariable("name", "S1", ("station", "letters"))[:] = np.array(ids, "S4").view("S1").reshape(-1, 4)
            file["name"].cf_role = "timeseries_id"
        elif layout == "numbers":
            file.createVariable("feature_id", "i4", "station")[:] = list(map(int, ids))


@pytest.mark.parametrize(
    ("layout", "ranks", "is_dealt"), [("ngen", 1, 0), ("ngen", 2, 1), ("characters", 2, 0), ("numbers", 1, 1)]
)
def test_a_netcdf_file_gives_each_instance_its_row(basin, layout, ranks, is_dealt):
    stations(basin.model.folder / "s.nc", ["30", "10", "40", "20"], layout)
    table = basin.instances("t", id=[20, 30, 10]) + EVERYWHERE
    basin.series("s", None, table * is_dealt, "s.nc").bucket("a", "", table).couple("s", "a", item("rain", "rain"))
    outcome = on_ranks(basin.write("a", "s s_a", more=recording("a/rain")), ranks)
    assert outcome.status == 0 and "warning" not in outcome.output, outcome.output
    assert recorded(basin).a_rain.values.tolist() == [[20 + hour, 30 + hour, 10 + hour] for hour in range(5)]
    basin.instances("t", id=[20, 31, 10])
    outcome = on_ranks(basin, ranks)
    assert (
        re.search(r's.nc lacks these ids of \S*t.csv: "31" \(line 3\)', outcome.output)
        and "initializing" not in outcome.output
    )


def test_results_replay_by_id_and_a_file_without_ids_draws_a_warning(basin):
    basin.bucket("a", "end=36000", basin.instances("t", id=IDS, k=K) + OWN_K + parameters(rain=1))
    basin.write("a", more=recording("a/runoff", file="first.nc")).succeed()
    basin.series("s", None, file="first.nc").bucket("b", "", basin.instances("u", id=IDS[::-1]))
    basin.couple("s", "b", item("a_runoff", "rain")).write("b", "s s_b", more=recording("b/rain")).succeed()
    assert (recorded(basin).b_rain.values == recorded(basin, "first.nc").a_runoff.values[:5, ::-1]).all()
    stations(basin.model.folder / "s.nc", list("1234567"), "bare")
    basin.series("s", None, file="s.nc").bucket("b", "", basin.instances("u", id=IDS)).couple(
        "s", "b", item("rain", "rain")
    )
    assert (
        "the file has no ids, so the instances get its values in the order"
        in basin.write("b", "s s_b").succeed().output
    )


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ("time [s],r [mm/s]\n0,1\n1800,1\n1e5,1", "y.csv: it has a row at 1800 s where"),
        ("time [s],r [mm/h]\n0,1\n3600,1\n1e5,1", 'y.csv: "r" is in "mm/h" here'),
        ("time [s],q [mm/s]\n0,1\n3600,1\n1e5,1", "but not in this one"),
        ("time [s],r [mm/s]\n3600,1\n1e5,1", 'a value for the id "y" is NaN'),
        (None, "y.csv"),
    ],
)
def test_the_files_of_instances_must_fit_each_other(basin, second, words):
    (basin.model.folder / "x.csv").write_text("time [s],r [mm/s]\n0,1\n3600,1\n1e5,1")
    second and (basin.model.folder / "y.csv").write_text(second)
    table = basin.instances("t", id="xy")
    basin.series("s", None, table, "{{id}}.csv").bucket("a", "", table).couple("s", "a", item("r", "rain"))
    assert words in basin.write("a", "s s_a").fail()


def test_thousands_with_their_own_folders_and_files_need_few_open_files(basin):
    count = 1500
    for index in range(count):
        (basin.model.folder / f"f/{index}").mkdir(parents=True)
        rows = "".join(f"{3600 * hour},{index + hour}\n" for hour in range(6))
        (basin.model.folder / f"f/{index}/rain.csv").write_text("time [s],r [mm/s]\n" + rows)
    inside = f'<instances count="{count}"/><workingDir>f/{{{{id}}}}</workingDir>'
    basin.series("s", None, inside, "rain.csv").bucket("a", "", inside).couple("s", "a", item("r", "rain"))
    basin.write("a", "s s_a", more=recording("a/rain"))
    limited = ["sh", "-c", 'ulimit -n 200; exec "$0" dimr_config.xml', PROGRAM]
    assert basin.model.execute(limited).status == 0
    assert (recorded(basin).a_rain.values == np.add.outer(range(5), range(count))).all()
    basin.bucket("a", "keeps_file", f'<instances count="{count}"/>').write("a")
    outcome = basin.model.execute(limited)
    started = int(re.search(r'component "a\[(\d+)\]": initialize .* run out of open files', outcome.output)[1])
    assert outcome.status == 1 and len(outcome.calls) == started > 150


def test_ordinary_components_share_the_handle_of_their_folder(basin):
    for index in range(1100):
        basin.bucket(f"m{index}")
    basin.write("m0", " ".join(f"m{index}+" for index in range(1, 1100)))
    outcome = basin.model.execute(["sh", "-c", 'ulimit -n 64; exec "$0" dimr_config.xml', PROGRAM])
    assert outcome.status == 0 and len(outcome.calls) == 1100 and "1051 other components" in outcome.output


@pytest.mark.parametrize(
    ("table", "inside", "words"),
    [
        (
            "id,k\nx,1\ny,1\nx,2\n,3",
            "",
            ['t.csv:4:1: the id "x" is on line 2 too', "t.csv:5:1: this row's id is empty"],
        ),
        ("name,k\nx,1", "", ['no row has the headings "id"']),
        ("id,k\n", "", ["has no rows"]),
        ("id,k\nx,1", parameters(k="{{kk}}"), ["dimr_config.xml:2:", 'no column "kk". Write one of "id", "k"']),
        ("id,k\nx,1\ny,", OWN_K, ['t.csv:3:1: the cell "k" is empty']),
        ("id,k,K\nx,1,2", OWN_K, ['two columns are named "k"']),
        (
            "id\nx\ny\nz",
            "<workingDir>{{id}}</workingDir>",
            ['<workingDir> "x" is no folder', "likewise 2 other instances"],
        ),
        (
            "id\nq\nx\nw",
            "",
            ['"a" lacks these ids of', 'u.csv: "y" (line 3); and "b" lacks', '"q" (line 2), "w" (line 4)'],
        ),
    ],
)
def test_a_bad_table_is_refused_before_any_model_starts(basin, table, inside, words):
    (basin.model.folder / "t.csv").write_text(table)
    basin.bucket("a", "", '<instances table="t.csv"/>' + inside).bucket("b", "", basin.instances("u", id="xy"))
    basin.couple("a", "b", *[item("runoff", "rain")] * ("lacks" in words[0])).write("b", "a a_b")
    output, check = basin.fail(), basin.model.inspect("check")
    assert [each for each in words if each not in output] == [] and "initializing" not in output
    assert check.status == 1 and "{{" not in re.sub(r".*\|.*", "", check.output), check.output


@pytest.mark.parametrize("attributes", ['count="0"', 'count="4000001"', 'count="2.5"', 'count="2" table="t.csv"', ""])
def test_a_bad_count_is_refused(basin, attributes):
    assert re.search(
        "limit of 4000000|either table", basin.bucket("a", "", f"<instances {attributes}/>").write("a").fail()
    )


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("habit", "words"),
    [
        ("status@update after=7200", r'component "a\[y\]": update at model time 7200 s returned status 1'),
        ("throw@get_value", r'component "a\[y\]": get_value\("runoff"\) .* threw: the bucket has a hole'),
        ("nan=3600", 'at model time 3600 s: a value for the id "y" is NaN'),
        ("start=60", r'start is 60 s in component "a\[y\]", and 0 s in "a\[x\]"|start at 0 s, and others at 60 s'),
        ("hourly", r'"runoff" is 1 x double \[mm/h\] in component "a\[y\]"|differ in its size, type or units'),
    ],
)
def test_a_failure_names_its_instance_and_all_are_finalized(basin, habit, words, ranks):
    table = basin.instances("t", id="xy", habit=["plain", habit], cell=[0, 0])
    basin.bucket("a", "{{habit}}", table + IDLE + EVERYWHERE).bucket("b")
    basin.couple("a", "b", item("runoff", "rain", table='table="t.csv" columns="id cell"')).write("b", "a+ a_b")
    outcome = on_ranks(basin, ranks)
    assert outcome.status != 0 and re.search(words, outcome.output), outcome.output
    assert len(outcome.calls) == 3


def test_a_table_with_numbers_for_ids_never_means_positions(basin):
    def run(links):
        (basin.model.folder / "l.csv").write_text("source,target\n" + links)
        basin.bucket("a", "", basin.instances("t", id=[2, 0, 7]) + parameters(rain="{{id}}", k=1)).bucket("b")
        return basin.couple("a", "b", item("runoff", "rain", table='table="l.csv"')).write("b", "a+ a_b").run()

    assert run("2,0\n7.0,0").status == 0 and basin.scalars("a_b")[0] == 9
    assert 'l.csv:2:1: "1" is no id of "runoff" of "a"' in run("1,0").output


def test_the_mass_check_warns_once_with_the_instance_the_time_and_the_amount(basin):
    table = basin.instances("t", id=range(50), leak=[0] * 10 + [0.5 + index for index in range(40)])
    output = (
        basin.bucket("a", "leak={{leak}}", table + parameters(rain=1))
        .write("a", more=recording("a/runoff"))
        .succeed()
        .output
    )
    assert output.count("warning") == 1
    assert re.search(
        r'"a\[10\]" fails its mass check at model time 10800 s: .* is 5e-1 mm.*likewise 39 other', output
    ), output
    for inside, warns in [
        (table + setting("mass_tolerance", 200), 0),
        ("", 0),
        (setting("mass_tolerance", "default"), 1),
    ]:
        output = basin.bucket("a", "leak=2", inside + parameters(rain=1)).write("a").succeed().output
        assert output.count("mass check") == warns


def test_a_model_with_global_state_is_found_out(basin):
    assert 'Add library="private"' in basin.bucket("a", "globals", IDLE + '<instances count="3"/>').write("a").fail()
    basin.bucket("a", "globals", '<instances count="3" library="private"/>' + parameters(rain="{{id}}"))
    basin.write("a", more=recording("a/runoff")).succeed()
    assert recorded(basin).a_runoff.values == pytest.approx(runoff(np.arange(3), [1e-4], HOURS), rel=1e-14)


def test_an_instance_that_leaves_its_folder_does_not_take_the_others_along(basin):
    outcome = (
        basin.bucket("a", "wanders", IDLE + '<instances count="3"/>').write("a", more=recording("a/runoff")).succeed()
    )
    assert len(outcome.calls) == 3 and "warning" not in outcome.output


def test_output_stays_short_for_many_instances(basin):
    many = '<instances count="5000"/>'
    basin.bucket("a", "", many + parameters(rain="{{id}}") + setting("odd", 1)).bucket("b", "", many + parameters(kk=1))
    basin.couple("a", "b", item("runoff", "rain"), attributes="unlogged").write(
        "b", "a+ a_b", more=recording("a/runoff")
    )
    for command in ["check", "--deep"], ["plan"], ["inspect"]:
        assert len(basin.model.inspect(*command).output) < 3000
    assert "likewise 4999 other instances" in basin.fail()
    basin.model.edit(parameters(kk=1), "")
    outcome = basin.succeed("--report", "r.html")
    page = (basin.model.folder / "r.html").read_text()
    assert outcome.output.count("warning") == 1 and len(page) < 20_000
    assert page.count('class="band"') == 2 and "The mean and the range of 5" in page


def test_a_host_sees_the_first_dimension(basin):
    basin.bucket("a", "", '<instances count="3"/>' + parameters(rain="{{id}}")).write("a")
    basin.model.host("""
start()
dimr.set_var_slice(b"a/rain", (c_int * 1)(1), (c_int * 1)(2), (c_double * 2)(5, 6))
assert get(b"a/rain")[:3] == [0, 5, 6]
""")


def ensemble(river, basin, count, inner=""):
    river.edit("1.3", "2.0").edit(
        "</dimrConfig>",
        inner + '<export><output name="level" variable="river/weir/upstream_level"/></export></dimrConfig>',
    )
    river.edit(
        "<sourceName>weir/upstream_level</sourceName>",
        "<sourceName>weir/upstream_level</sourceName><offset>{{bias}}</offset>",
    )
    river.edit("<workingDir>river</workingDir>", "<workingDir>.</workingDir>")
    (river.folder / "dimr_config.xml").rename(river.folder / "river.xml")
    for index in range(count):
        shutil.copytree(river.folder / "river", river.folder / f"m{index}")
    table = basin.instances("t", id=[f"m{index}" for index in range(count)], bias=np.arange(count) / 50)
    basin.add("e", table + "<workingDir>{{id}}</workingDir><inputFile>../river.xml</inputFile>" + EVERYWHERE, "dimr")
    return basin.write("e", more=recording("e/level"))


@pytest.mark.parametrize("ranks", [1, 3])
def test_each_member_of_an_ensemble_equals_the_river_alone(river, basin, ranks):
    outcome = on_ranks(ensemble(river, basin, 20), ranks)
    assert outcome.status == 0 and outcome.output.count("warning") == 1, outcome.output
    assert 'several instances of "controller" have the same folder' in outcome.output
    assert outcome.output.count("Dimr [") < 20
    levels, text = recorded(basin).e_level.values, (river.folder / "river.xml").read_text()
    assert len(set(levels[12])) == 20
    for index in range(20):
        member = (river.folder / f"m{index}/levels.csv").read_text()
        (river.folder / "alone.xml").write_text(text.replace("{{bias}}", str(index / 50)))
        subprocess.run([PROGRAM, "../alone.xml"], cwd=river.folder / "river", check=True, capture_output=True)
        assert member == (river.folder / "river/levels.csv").read_text()
        assert levels[:, index].tolist() == [float(row.split(",")[3]) for row in member.split()[60::60]]


@pytest.mark.parametrize(
    ("inner", "words"),
    [
        (recording("river/tributary"), r'"e\[m0\]" and "e\[m1\]" would both write'),
        (recording("river/tributary", file="{{name}}.nc"), r'river.xml:\d+:\d+: the instances have no column "name"'),
    ],
)
def test_a_bad_member_is_refused_before_any_starts(river, basin, inner, words):
    outcome = on_ranks(ensemble(river, basin, 2, inner), 1)
    assert re.search(words, outcome.output) and "initializing" not in outcome.output, outcome.output


def test_the_example_basin_and_its_ensemble(model):
    for name in "basin", "catchment", "river":
        shutil.copytree(ROOT / "examples" / name, model.folder / name)
    model.folder /= "basin"
    assert model.execute(["make"]).status == 0
    for config in "basin.xml", "ensemble.xml":
        outcome = model.execute([PROGRAM, config])
        assert outcome.status == 0 and "warning" not in outcome.output, outcome.output
    assert (model.folder / "levels.csv").read_text() == (model.folder / "members/m1/levels.csv").read_text()
    levels = xarray.load_dataset(model.folder / "levels.nc").level.values
    assert (np.diff(levels[-1]) > 0).all() and np.ptp(levels[:, 0]) > 0.1
