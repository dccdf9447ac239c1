"""Text tables as agencies and other programs write them, and the settings of a time series."""

import netCDF4
import numpy as np
import pytest
from bmi_models import dated, item, setting
from conftest import PROGRAM
from test_series import forced

# Each table has 3, 4 and 5 at 22:00, 23:00 and 24:00 UTC on 12 March 2020.
HOURS = [(12, 22, 3), (12, 23, 4), (13, 0, 5), (13, 1, 6)]


def rows(form, shift=0):
    def row(index, day, hour, value):
        day, hour = divmod(24 * day + hour + shift, 24)
        return form.format(d=day, h=hour, v=value, i=index, m=60 * index, doy=60 + day) + "\n"

    return "".join(row(index, *parts) for index, parts in enumerate(HOURS))


ISO = "2020-03-{d} {h:02}:00"
PLAIN = "time,x\n" + rows(ISO + ",{v}")
BC = "[forcing]\nName = {}\nFunction = timeseries\nTime-interpolation = {}\nQuantity = time\n"
BC += "Unit = minutes since 2020-03-12 23:00:00 +01:00\nQuantity = x\nUnit = m\n"
LAYOUTS = {
    "a header in a comment": "Sums, hourly; raw\nx = rain, 1=yes\n# STN,YYYYMMDD,  HH,  x\n\n"
    + rows("  260,202003{d},  {h},  {v}"),
    "a row of formats and a column of zones": '# a "note\nagency\tsite\tdatetime\ttz_cd\tx\tx_cd\n5s\t15s\t20d\t6s\t14n\t10s\n'
    + rows("A\t01\t" + ISO + "\tEDT\t{v}\tP", -4),
    "a zone that changes": "time,tz,x\n2020-03-12 17:00,EST,3\n2020-03-12 19:00,EDT,4\n2020-03-12 20:00,EDT,5\n",
    "date and time in later columns": "ID;PLAATS;DATUM;TIJD (MET/CET);x\n"
    + rows(";Dorp;{d}-03-2020;{h:02}:00:00;{v},0", 1),
    "keys and values above": "Datum:\t-2.5\nTime series Unit:\tm\nX:\t10\nStart:\t2020-01-01\nDate\tTime\tx[m]\n"
    + rows("{d}-03-2020\t{h:02}:00:00\t{v}"),
    "keys without colons": "Time series unit,m\nHeight,10\n" + PLAIN,
    "a table about the station": "lat,lon,timezone\n52.5,13.4,GMT+1\n\ntime,x\n" + rows(ISO + ",{v}", 1),
    "parts between spaces": " 40.0\n 100\nYear Mnth Day Hr x(mm/day)\n" + rows("2020 03 {d} {h}\t{v}.00"),
    "parts in another order": "x,Day,Month,Year,Hour,Minute\n" + rows("{v},{d},3,2020,{h},0"),
    "parts with units in a comment": "#YY MM DD hh mm x\n#yr mo dy hr mn m\n" + rows("2020 03 {d} {h} 00 {v}"),
    "a day of the year": "year,doy,hhmm,x\n" + rows("2020,{doy},{h}00,{v}"),
    "an index first": ",time,x\n" + rows("{i}," + ISO + ",{v}"),
    "an index before seconds": "id,time [min],x\n" + rows("{i},{m},{v}"),
    "one heading over date and time": "time   x [mm / h]\n" + rows(ISO + "   {v}"),
    "a logger's rows of units": '"TOA5","a","b","c"\n"TIMESTAMP","RECORD","x"\n"TS","RN","mm"\n"","","Tot"\n'
    + rows('"' + ISO + '",{i},{v}'),
    "units below a later time": "id,date,x\n,,mm\n" + rows("a," + ISO + ",{v}"),
    "a title that is not about the time": "Travel time in hours\nt,x\n0,3\n3600,4\n7200,5\n",
    "a comment after a row": "time x\n0 3 ! rain in mm\n3600 4\n7200 5\n",
    "bc with a jump": BC.format("a", "linear") + "0 3\n60 9\n60 4\n180 6\n",
    "a zone in a heading": '"Date Time, GMT-05:00",x\n' + rows(ISO + ",{v}", -5),
    "a zone in a note": "# Time zone: UTC+02:00\ntime,x\n" + rows(ISO + ",{v}", 2),
    "NOOS": "# Unit : x\n# Timezone : MET\n" + rows("202003{d}{h:02}00   {v}.0000", 1),
    "a unit as the heading": "hours,x\n" + rows("{i},{v}"),
    "a unit in the heading": "time_min x\n" + rows("{m} {v}"),
    "a unit in a row": "time,x\nh,m\n" + rows("{i},{v}"),
    "a unit in a note": "# Time in hours since 2020-03-12 22:00\nt,x\n" + rows("{i},{v}"),
    "bc": "[General]\nfileVersion = 1.01\n\n" + BC.format("a", "linear") + rows("{m} {v}"),
    "bc with a factor": BC.format("a", "block-from") + "Factor = 0.5\nOffset = 1\n0 4\n60 6\n120 8\n",
    "bc that holds backward": BC.format("a", "block-to") + "0 9\n60 3\n120 4\n180 5\n",
}


def received(basin, *arguments, name="x", **more):
    output = forced(basin, *arguments, name=name, **more).succeed().output
    return basin.scalars("a_plain"), output


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_reads_like_a_plain_table(basin, layout):
    values, output = received(basin, LAYOUTS[layout])
    assert values == [3, 4, 5] and "warning: a.csv" not in output and "a.csv:" not in output, output


def test_a_tim_file_counts_minutes_from_the_reference_date(basin):
    table = "* time, a, b\n" + rows("{m}\t0 {v}")
    values, output = received(basin, table, dated("2020-03-12T22:00"), "a.tim", name="value.1")
    assert values == [3, 4, 5] and "a.tim:" not in output
    assert "give that as <referenceTime>" in received(basin, table, "", "a.tim", name="value.1")[1]


TWO_DATES = "id,from,to,x\n" + rows("1,2020-01-01," + ISO + ",{v}")
TWO_SECTIONS = BC.format("a", "linear") + "0 1\n180 1\n" + BC.format("b", "linear") + rows("{m} {v}")


@pytest.mark.parametrize(
    "table, words, settings",
    [
        (TWO_DATES, ':2:14: both "from" and "to" hold dates', setting("timeColumn", "to")),
        ("J,M,T,S,x\n" + rows("2020,3,{d},{h},{v}"), "timeColumn", setting("timeColumn", "J, M, T, S")),
        ("date,u,x\n" + rows("2020-03-{d},{h},{v}"), ":3:1: ", setting("timeColumn", "1 2")),
        (
            "id,startdate,enddate\n" + 2 * "a,2019-01-01,2019-02-01\n" + PLAIN,
            "timeColumn",
            setting("timeColumn", "time"),
        ),
        (TWO_SECTIONS, ":11:1: 2 sections could be meant", setting("section", "b")),
        ("time,tz,x\n" + rows(ISO + ",XYZ,{v}", 3), ':2:18: the time zone "XYZ"', setting("timeZone", "+03:00")),
        ("time (local),x\n" + rows(ISO + ",{v}", 3), "timeZone", setting("timeZone", "+03:00")),
        ("# Unit: x\n" + rows("{i} {v}"), ":2:1: the table has no header", "<timeUnits>h</timeUnits>"),
    ],
)
def test_what_is_ambiguous_is_refused_until_a_setting_settles_it(basin, table, words, settings):
    assert words in forced(basin, table, name="x").fail()
    assert received(basin, table, settings)[0] == [3, 4, 5]


@pytest.mark.parametrize(
    "table, words",
    [
        ("time x y\n0 1 2\n3600 2\n", ":3:1: this row has 2 of the 3 columns"),
        ("time x y\n0 1\n3600 2 3\n", ":2:1: this row has 2 of the 3 columns"),
        ("time x y\n2020-03-12 1\n2020-03-13 2 3\n", ":2:1: this row has 2 of the 3 columns"),
        ('time,x,y\n0,1,a\n3600,2,"b\n7200,3,c\n', ":3:8: this quote is never closed"),
        ("year,month,day,x\n2020,13,1,1\n", ':2:1: "2020 13 1" is not a date'),
        ("year,x\n2020,1\n2021,2\n", 'it is not clear what "2020"'),
        (BC.format("a", "linear").replace("timeseries", "astronomic") + "M2 1\n", "is not a time series"),
    ],
)
def test_a_mistake_is_named_with_its_line(basin, table, words):
    assert words in forced(basin, table, name="x").fail()


@pytest.mark.parametrize(
    "table, words",
    [
        (PLAIN.replace(",4", ",-999.0"), ':3:18: "-999.0" looks like a code for a gap'),
        ("# missing: -7777\n" + PLAIN.replace(",4", ",-7777"), ':4:18: "-7777" looks like a code for a gap'),
        ("# Timezone: Europe/Berlin\n" + PLAIN, "the dates are read as UTC"),
        ("All times are in CET\n" + PLAIN, "the dates are read as UTC"),
        ("x = rain (in 0.1 mm)\n" + PLAIN, '"x" is in tenths'),
        ("date,HH,x\n20200312,22,3\n20200312,24,5\n", "has the hour 24"),
    ],
)
def test_what_may_be_misread_draws_a_warning(basin, table, words):
    assert words in received(basin, table)[1]


def write_netcdf(path, start, values, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", len(values))
        file.createVariable("time", "f8", "time")[:] = range(len(values))
        file["time"].units = f"hours since {start}"
        file.createVariable("x", "f4", "time")[:] = values
        file["x"].setncatts(attributes)


def test_a_declared_code_is_a_gap(basin):
    table, declared = PLAIN.replace(",4", ",-99.9"), setting("missingValue", "-999 -99.9")
    write_netcdf(basin.model.folder / "a.nc", "2020-03-12 22:00", [3, -99.9, 5])
    for content, file in [(table, "a.csv"), (None, "a.nc")]:
        values, output = received(basin, content, declared, file, missing="keep")
        np.testing.assert_array_equal(values, [3, np.nan, 5])
        assert "code for a gap" not in output
    values, output = received(basin, table, setting("missingValue", "none"))
    assert values == [3, -99.9, 5] and "code for a gap" not in output


def test_files_are_joined_by_their_times(basin):
    folder = basin.model.folder
    (folder / "p[1]c.csv").write_text("time,x\n2020-03-12 21:00,2\n2020-03-12 22:00,3\n2020-03-12 23:00,9\n")
    (folder / "p[1]a.csv").write_text("time,y,x\n2020-03-12 23:00,0,4\n")
    write_netcdf(folder / "p[1]b.nc", "2020-03-13", [5, 6])
    assert received(basin, None, "", "p[1]*")[0] == [3, 4, 5]
    assert basin.model.inspect("check").status == 0
    assert "but not in this one" in forced(basin, None, file="p[1]*", name="y").fail()
    write_netcdf(folder / "p[1]d.nc", "2020-03-14", [5, 6])
    assert "Check that no file is missing" in received(basin, None, "", "p[1]*")[1]
    write_netcdf(folder / "p[1]d.nc", "2020-03-14", [5, 6], units="m")
    assert 'is in "m" here' in forced(basin, None, file="p[1]*", name="x").fail()
    write_netcdf(folder / "p[1]d.nc", "2020-03-13 00:30", [5, 6])
    assert "must not overlap" in forced(basin, None, file="p[1]*", name="x").fail()
    forced(basin, None, file="q*.csv")
    assert basin.model.inspect("check").status == 1


@pytest.mark.parametrize(
    "table, method, expected",
    [
        ("time,x\n" + rows(ISO + ",{v}", 1), "instant", [3, 4, 5]),
        ("time,x\n" + rows(ISO + ",{v}"), "instant", [4, 5, 6]),
        ("time,x\n" + rows(ISO + ",{v}"), "mean", [4, 4, 5, 6]),
        ("time [h],x\n" + rows("{i},{v}"), "instant", [4, 5, 6]),
    ],
)
def test_a_row_holds_backward(basin, table, method, expected):
    assert received(basin, table, setting("interpolation", "backward"), timeMethod=method)[0] == expected


@pytest.mark.parametrize(
    "heading, interpolation, method, expected",
    [
        ("wind_dir [deg]", "linear", "instant", [350, 10, 5]),
        ("wind_dir [deg]", "hold", "mean", [350, 0, 10, 5]),
        ("angle [deg]", "hold", "mean", [350, 180, 10, 5]),
    ],
)
def test_directions_pass_through_north(basin, heading, interpolation, method, expected):
    table = f"time [h],{heading}\n0,350\n0.5,10\n1.5,10\n2.5,0\n3,0\n"
    if interpolation == "linear":
        table = f"time [h],{heading}\n0,350\n1.5,20\n2.5,350\n3,0\n"
    settings = setting("interpolation", interpolation)
    values, _ = received(basin, table, settings, name=heading.split()[0], timeMethod=method)
    assert values == pytest.approx(expected, abs=1e-9)


def test_a_legend_can_make_a_column_a_direction(basin):
    table = "# DD = wind direction (in degrees)\ntime [h],DD\n0,350\n2,10\n3,10\n"
    assert received(basin, table, setting("interpolation", "linear"), name="DD")[0] == [350, 0, 10]


def test_a_master_gives_its_last_row_a_step_on_request(basin):
    def run(inside):
        basin.series("a", PLAIN, inside).tank("b", dated("2020-03-12T22:00"), habits="open")
        output = basin.couple("a", "b", item("x", "rain")).write("a", "a_b b").succeed().output
        return [float(record[0]) for record in basin.logged("a_b")[0]], "holdLastRow" in output

    assert run("") == ([3, 4, 5], True)
    assert run(setting("holdLastRow", "true")) == ([3, 4, 5, 6], False)


def test_the_columns_of_ngen_have_their_units(basin):
    table = PLAIN.replace(",x", ",precip_rate")
    assert received(basin, table, name="precip_rate", targetUnits="mm/h")[0] == pytest.approx([10800, 14400, 18000])


def test_numbered_columns_are_an_array_bit_for_bit(basin):
    values = np.random.default_rng(1).normal(size=(20_000, 6)) * 10.0 ** np.arange(-150, 150, 50)
    values[1, :3] = 1.234, -0.0, np.nan
    header = "time," + ",".join(f"'=q.{index} [mm/h]" for index in range(6))
    lines = (",".join(map(repr, [3600 * hour, *row])).replace("nan", "NaN") for hour, row in enumerate(values.tolist()))
    basin.series("a", "\n".join([header, *lines])).tank("b", "<endTime>71996400</endTime>", habits="open")
    basin.couple("a", "b", item("=q", "rain", missing="keep")).write("b", "a a_b").succeed()
    assert np.asarray(basin.logged("a_b")[0]).tobytes() == values[:-1].tobytes()


def test_a_long_table_fits_under_a_limit_below_its_size(basin):
    header = "time,x," + ",".join(f"c{index}" for index in range(100))
    forced(basin, header + "".join(f"\n{60 * row},{row}" + "," * 100 for row in range(40_000)), name="x")
    outcome = basin.model.execute(["sh", "-c", 'ulimit -d 30000 && exec "$@"', "-", PROGRAM, "dimr_config.xml"])
    assert outcome.status == 0 and basin.scalars("a_plain") == [0, 60, 120], outcome.output
