"""Reference times, calendars, and dates in <time> and <endTime>. cftime gives the right answers."""

import random
from datetime import timedelta

import cftime
import netCDF4
import pytest
from bmi_models import dated, item
from test_reports import look

CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
ALIASES = ["gregorian", "365_day", "366_day"]
NEAR = ["1582-10-01", "1500-02-25", "1600-02-25", "1900-02-25", "2000-02-25", "2023-12-25", "2024-02-25", "0002-01-01"]
FOREVER = "time,x\n0,0\n1e12,0\n"


def some_date(dice, calendar):
    seconds = dice.randrange(dice.choice([86400 * 20, 86400 * 365 * 3, 86400 * 365 * 400]))
    return cftime.num2date(seconds, f"seconds since {dice.choice(NEAR)}", calendar)


def with_zone(date, minutes):
    return f"{(date + timedelta(minutes=minutes)).isoformat()}{'-+'[minutes >= 0]}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


@pytest.mark.parametrize("calendar", CALENDARS + ALIASES)
def test_dates_become_the_seconds_that_cftime_gives(basin, calendar):
    dice = random.Random(calendar)
    dates = sorted({some_date(dice, calendar) for _ in range(2000)})
    epoch, written = dates[0], [with_zone(date, dice.choice([0, 60, -210, 765])) for date in dates]
    (basin.model.folder / "times.txt").write_text("\n".join(written))
    rows = "".join(f"{date},{row}\n" for row, date in enumerate(written))
    basin.series("a", "date,row\n" + rows, dated(some_date(dice, calendar).isoformat(), calendar))
    basin.kernel("plain", dated(with_zone(epoch, 0), calendar) + f"<endTime>{written[-1]}</endTime>")
    basin.couple("a", "plain", item("row", "x")).write("plain", "a a_plain", "times.txt").succeed()
    assert list(basin.times("a_plain")) == list(cftime.date2num(dates[:-1], f"seconds since {epoch}", calendar))
    assert basin.scalars("a_plain") == list(range(len(dates) - 1))
    with netCDF4.Dataset(basin.model.folder / "a_plain.nc") as log:
        time = log["time_offset"]
        assert list(cftime.num2date(time[:], time.units, time.calendar)) == dates[:-1]


def test_seconds_become_the_dates_that_cftime_gives(basin):
    dice, expected = random.Random(6), []
    for index in range(900):
        calendar, seconds = dice.choice(CALENDARS), 1 + dice.randrange(dice.choice([86400 * 40, 86400 * 365 * 500]))
        epoch = some_date(dice, calendar)
        basin.series(
            f"s{index}", FOREVER, dated(epoch.isoformat(), calendar) + f"<endTime>{seconds}</endTime>", "x.csv"
        )
        expected.append(cftime.num2date(seconds, f"seconds since {epoch}", calendar).isoformat())
    starts = "".join(f'<start name="s{index}"/>' for index in range(900))
    basin.write("s0").model.edit('<start name="s0"/>', starts)
    assert [block["end_date"] for block in basin.succeed().summary["blocks"]] == expected


@pytest.mark.parametrize("calendar", CALENDARS)
def test_a_step_of_a_month(basin, calendar):
    def last_existing(year, month):
        for day in range(30, 0, -1):
            try:
                return cftime.datetime(year, month, day, 6, calendar=calendar)
            except ValueError:
                continue

    basin.kernel("plain", dated("1582-03-01", calendar) + "<endTime>P3Y</endTime>").kernel("other")
    basin.couple("plain", "other", item("x", "x")).write(
        "plain", "plain_other other", "1581-01-30T06:00 P1M 9999-01-01"
    )
    basin.succeed()
    dates = [last_existing(1582 + month // 12, month % 12 + 1) for month in range(2, 38)]
    assert list(basin.times("plain_other")) == list(cftime.date2num(dates, "seconds since 1582-03-01", calendar))


def pair(basin, master, follower, time="0 60 1e9", names=("plain", "other")):
    basin.kernel(names[0], master).kernel(names[1], follower).couple(*names[::-1], item("clock", "x"))
    return basin.write(names[0], f"{names[1]} {names[1]}_{names[0]}", time)


def test_components_meet_at_the_same_instant(basin):
    pair(basin, dated("2020-03-01T01:00+01:00") + "<endTime>PT3M</endTime>", dated("2020-02-28T00:00Z"))
    outcome = basin.succeed(END="1e6")
    assert basin.scalars("other_plain") == [172800, 172860, 172920] and "warning" not in outcome.output
    assert 'update "other" by 172800 s' in basin.model.inspect("plan", END="1e6").output
    outcome = pair(basin, dated("2020-01-01"), dated("2020-01-01T00:01:30")).succeed(END="240")
    assert basin.scalars("other_plain") == [0, 0, 30, 90] and "Until it starts" in outcome.output


def test_a_follower_is_not_taken_past_its_end(basin):
    output = pair(basin, dated("2020-01-01T00:02"), dated("2020-01-01")).fail(END="240")
    assert "It will fail there" in output and "cannot follow to 180 s (2020-01-01T00:05:00)" in output


def test_flow_fm_tells_its_date_and_a_plain_file_runs_as_before(basin):
    days = {"REFDAT_fm": "20200102", "REFDAT_fm2": "20200101", "END": "1e6"}
    pair(basin, "<endTime>120</endTime>", "", names=("fm", "fm2")).succeed(**days)
    assert basin.scalars("fm2_fm") == [0, 60]
    pair(basin, dated("2020-01-02") + "<endTime>120</endTime>", "", names=("plain", "fm2")).succeed(**days)
    assert basin.scalars("fm2_plain") == [86400, 86460]
    pair(basin, "<endTime>2020-01-02T00:02</endTime>", dated("2020-01-01"), names=("fm", "other")).succeed(**days)
    assert basin.scalars("other_fm") == [86400, 86460]
    assert "the master has no date" in basin.fail(REFDAT_fm="garbage")


@pytest.mark.parametrize(
    "master, follower, time, words",
    [
        ("", dated("2020-01-01"), "0 60 99", ["counts from 2020-01-01T00:00:00", "the master has no date"]),
        (dated("2020-01-01"), dated("2020-01-01", "noleap"), "0 60 99", ["the noleap calendar", "the standard one"]),
        (dated("1500-01-01"), dated("1500-01-01", "proleptic_gregorian"), "0 60 99", ["proleptic_gregorian calendar"]),
        (
            dated("2020-01-01"),
            dated("2021-01-01"),
            "0 60 99",
            ["2021-01-01T00:02:00", "2020-01-01T00:02:00", "not overlap"],
        ),
        (dated("2020-01-01"), dated("2019-01-01"), "0 60 99", ["2019-01-01T00:02:00", "not overlap"]),
        (dated("2021-02-29"), "", "0 60 99", ["the standard calendar has no 2021-02-29"]),
        (dated("1582-10-10"), "", "0 60 99", ["the standard calendar has no 1582-10-10"]),
        (dated("01-02-20"), "", "0 60 99", ["is no ISO date"]),
        (dated("2020-01-01", "lunar"), "", "0 60 99", ['"lunar" is no calendar']),
        ("", "", "2020-01-01 PT1M 2020-02-01", ["is a date, and the master has no date"]),
        ("", "", "0 P1M 1e9", ["months take a calendar"]),
        (dated("2020-01-01"), "", "2020-01-01 00:00 PT1M 2020-02-01", ["A date has a T"]),
        (dated("2020-01-01"), "", "2020-01-01 PT0S 2020-02-01", ["a step above 0"]),
        (
            dated("2020-01-01"),
            "",
            "2019-01-01 PT1M 2019-02-01",
            ["2019-02-01T00:00:00", "none is in the master's period"],
        ),
        (dated("2020-01-01") + "<endTime>2019-01-01</endTime>", "", "0 60 99", ["not after 0 s (2020-01-01T00:00:00)"]),
    ],
)
def test_what_cannot_be_lined_up_is_refused(basin, master, follower, time, words):
    output = pair(basin, master, follower, time).fail()
    assert all(word in output for word in words) and "dimr_config.xml:" in output, output


def test_dates_that_have_passed_are_left_out_and_a_missing_zone_gets_a_warning(basin):
    outcome = pair(basin, dated("2020-01-01T01:00:10+01:00"), "", "2019-06-01 PT1M 2021-01-01").succeed()
    assert list(basin.times("other_plain")) == [50, 110] and "has no time zone, so it is in UTC" in outcome.output


def test_messages_the_plan_and_the_report_show_dates(basin):
    pair(basin, dated("2020-02-29T12:00", "360_day") + "<endTime>P2D</endTime>", "", "PT0S PT1H P9D")
    basin.succeed("--report", "report.html")
    assert "From 2020-02-29T12:00:00 to 2020-03-01T12:00:00 in the 360_day calendar" in look(basin.model)["text"]
    assert ">02-30<" in (basin.model.folder / "report.html").read_text()
    assert "to 172800 s (2020-03-01T12:00:00), 47 times" in basin.model.inspect("plan").output
    for mischief in ("fail late", "crash late"):
        assert "at model time 3600 s (2020-02-29T13:00:00)" in basin.run(MISCHIEF=f"plain:{mischief}", LATE="1").output


def test_ten_million_steps_end_at_the_end(basin):
    basin.series("a", "time,x\n0,1\n999999.9,2\n1000000,3\n", dated("2020-01-01")).series("b", FOREVER)
    basin.write("a", "b", "2020-01-01 PT0.1S 2021-01-01")
    (block,) = basin.succeed().summary["blocks"]
    assert (block["reached"], block["reached_date"]) == (1e6, "2020-01-12T13:46:40")
    assert "in 10000000 steps" in basin.model.inspect("plan").output
