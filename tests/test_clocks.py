"""The clocks of BMI 2.0 models are believed: their dates, their rounding, and their absence."""

import shutil

import pytest
from bmi_models import IDLE, MODELS, dated, item

DAYS = "0 86400 1e12"


def clock(basin, name, kind, file, inside=IDLE):
    shutil.copy(MODELS / "clocks.py", basin.model.folder)
    return basin.add(name, f"<inputFile>{file}</inputFile>{inside}", "python", f"clocks:{kind}")


def read(basin, kind, file, end, time=DAYS, master="", inside=IDLE, **elements):
    """Lets a kernel read the model's x at each turn."""
    clock(basin, "a", kind, file, inside).kernel("plain", f"<endTime>{end}</endTime>{master}")
    return basin.couple("a", "plain", item("x", "x", **elements)).write("plain", "a a_plain", time)


def counted(outcome):
    return [[float(word) for word in call.split()[1:]] for call in outcome.calls if call.startswith("counter")]


@pytest.mark.parametrize(
    "file, master, first",
    [
        ("seconds since 1970-01-01 00:00:00.0 +0000|946684800|86400", dated("2000-01-04"), 3),
        ("Days Since 2000-1-1|0|1", dated("2000-01-04"), 3),
        ("hours since 2000-01-01T00:00+12:00|12|24", dated("2000-01-04"), 3),
        ("days since 2000-02-27|0|1", dated("2000-03-01", "noleap"), 2),
        ("days since 2000-01-01|0|1", "", 0),
    ],
)
def test_a_date_in_the_time_units_counts_under_a_dated_master(basin, file, master, first):
    read(basin, "Counter", file, 3 * 86400, master=master).succeed()
    assert basin.scalars("a_plain") == [first, first + 1, first + 2]


def test_a_reference_time_goes_before_the_date_in_the_units(basin):
    inside = IDLE + dated("2000-01-03")
    outcome = read(
        basin, "Counter", "days since 2000-01-01|0|1", 86400, master=dated("2000-01-04"), inside=inside
    ).succeed()
    assert basin.scalars("a_plain") == [1] and "counts from 2000-01-01T00:00:00, but this" in outcome.output


def test_a_date_that_cannot_be_read_is_told(basin):
    outcome = read(basin, "Counter", "days since sowing|0|1", 86400, master=dated("2000-01-04")).succeed()
    assert "names no date that we can read" in outcome.output


def test_a_date_without_a_zone_is_told_under_a_master_that_tells_one(basin):
    clock(basin, "a", "Counter", "hours since 2000-01-01T00:00+01:00|0|1", IDLE + "<endTime>2000-01-02</endTime>")
    outcome = basin.kernel("plain").write("a", "plain").succeed()
    assert counted(outcome)[0][0] == 25 and "has no time zone, so it is in UTC" in outcome.output


def test_a_master_has_the_date_of_its_units(basin):
    clock(basin, "a", "Counter", "days since 2000-01-01|1|1", "<endTime>2000-01-04</endTime>")
    basin.series("rain", "time,q [mm]\n2000-01-01,1\n2000-01-02,20\n2000-01-03,300\n2000-01-04,0\n")
    outcome = basin.couple("rain", "a", item("q", "amount")).write("a", "rain rain_a", "2000-01-02 P1D P1Y").succeed()
    assert counted(outcome) == [[2, 320]] and outcome.summary["blocks"][0]["end_date"] == "2000-01-04T00:00:00"


@pytest.mark.parametrize("file", [f"d|0|{1 / 24}", f"d|4000|{1 / 24}", f"h|0|{1 / 6}", "s|1700000000|3600", "s|0|0.1"])
@pytest.mark.parametrize("turns", [1, 30_000])
def test_a_32_bit_clock_takes_exactly_its_steps(basin, file, turns):
    units, _, step = file.split("|")
    end = 30_000 * round({"d": 86400, "h": 3600, "s": 1}[units] * float(step), 6)
    clock(basin, "a", "Single", file).kernel("plain", f"<endTime>{end}</endTime>")
    assert counted(basin.write("plain", "a+", f"0 {end / turns} 1e12").succeed())[0][0] == 30_000


def test_a_32_bit_clock_leaves_no_rounding_in_an_integral(basin):
    basin.kernel("plain", "<endTime>86400</endTime>")
    clock(basin, "a", "Single", f"d|0|{1 / 24}").couple("a", "plain", item("x", "x", timeMethod="integral"))
    basin.write("plain", "a+ a_plain", "0 3600 1e9").succeed()
    assert basin.scalars("a_plain") == pytest.approx([3600 * k for k in range(1, 25)] + [0], rel=1e-13)


def test_a_32_bit_clock_that_misses_its_time_is_still_refused(basin):
    assert "couple it at multiples of that" in read(basin, "Single", f"d|0|{1 / 24}", 9000, "0 3590 1e9").fail()


@pytest.mark.parametrize("kind, file", [("Data", "s|0|0"), ("Data", "1|0|0"), ("Clockless", "|0|0")])
def test_a_data_component_without_a_clock_is_valid_at_any_time(basin, kind, file):
    read(basin, kind, file, 180, "0 60 1e9", inside="").succeed()
    assert basin.scalars("a_plain") == [5, 5, 5]
    read(basin, kind, file, 180, "0 60 1e9", inside="", timeMethod="integral").succeed()
    assert basin.scalars("a_plain") == [0, 300, 300, 300]


@pytest.mark.parametrize("kind", ["Formula", "Stepless"])
def test_a_model_with_inputs_and_no_step_is_updated_at_each_turn(basin, kind):
    read(basin, kind, "s|0|0", 180, "0 60 1e9").succeed()
    assert basin.scalars("a_plain") == [0, 1, 2]


def test_a_clock_that_runs_in_unknown_units_is_refused(basin):
    assert "Give its unit in <timeUnits>" in read(basin, "Stepless", "|0|0", 180, "0 60 1e9").fail()


def test_a_model_may_list_only_its_outputs(basin):
    read(basin, "OutputsOnly", "s|0|60", 180, "0 60 1e9", inside="").succeed()
    assert basin.scalars("a_plain") == [0, 1, 2]
    basin.model.edit("<sourceName>x", "<sourceName>y")
    assert 'has no source "y"' in basin.fail()


def test_a_model_is_read_and_written_in_its_own_folder(basin):
    for name, value in ("a", "7"), ("b", "8"):
        (basin.model.folder / name).mkdir()
        (basin.model.folder / name / "value.txt").write_text(value)
        clock(basin, name, "InFolder", "s|0|60", f"<workingDir>{name}</workingDir><endTime>120</endTime>")
    basin.couple("a", "b", item("x", "amount")).couple("b", "a", item("x", "amount"))
    basin.write("a", "a_b b b_a", "0 60 1e9").succeed()
    assert [(basin.model.folder / name / "got.txt").read_text() for name in "ab"] == ["8.0", "7.0"]
    basin.model.host("start()\nassert [get(b'a/x')[0], get(b'b/x')[0]] == [7, 8]\nassert dimr.finalize() == 0")


def test_each_step_of_a_target_gets_its_share_of_an_integral(basin):
    basin.series("rain", "time [s],q [mm/h]\n0,6\n3600,12\n7200,0\n")
    clock(basin, "b", "Counter", "s|0|600", "").couple("rain", "b", item("q", "amount", timeMethod="integral"))
    outcome = basin.write("rain", "rain_b b").succeed()
    assert counted(outcome) == [[12, 18]] and outcome.summary["balances"][0]["reached_target"] == 18
