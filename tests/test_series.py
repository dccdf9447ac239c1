"""The timeseries component: CSV, CF NetCDF and replay."""

import re

import netCDF4
import numpy as np
import pytest
from bmi_models import dated, item, setting

ROWS = [
    ("2020-03-12", "22:00", "0.5"),
    ("2020-03-12", "23:00", "1234.25"),
    ("2020-03-13", "00:00", "-3"),
    ("2020-03-13", "01:00", "0"),
]
CLEAN = "time,rain [mm/h]\n" + "".join(f"{day} {hour},{value}\n" for day, hour, value in ROWS)
DUTCH = CLEAN.replace(",", ";").replace(".", ",")
MASTER = dated("2020-03-12T22:00") + "<endTime>PT3H</endTime>"


def spelt(form):
    return re.sub(r"(\d{4})-(\d\d)-(\d\d) (\d\d):(\d\d)", form, CLEAN)


FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": DUTCH,
    "thousands": DUTCH.replace("1234,25", "1.234,25"),
    "thousands in quotes": CLEAN.replace("1234.25", '"1,234.25"'),
    "thousands with spaces": DUTCH.replace("1234,25", "1\u202f234,25"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": DUTCH.replace(";", "\t"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "a code page": ("Rhône €\n" + CLEAN).encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "a title": "2020 storm; gauge 7, raw\nStation,260\nHeight,2\n,\n" + CLEAN,
    "Excel's hint": "sep=;\n" + DUTCH,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,\n\n"),
    "comments": CLEAN.replace("0.5\n", "0.5\n# the gauge was cleaned, twice\n"),
    "quoted cells": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', DUTCH).replace(";", ","),
    "spaces and empty columns": CLEAN.replace(",", " , ").replace("\n", ",,\n"),
    "a column of remarks": CLEAN.replace("\n", ',"see\nlog"\n'),
    "units in brackets": CLEAN.replace("[mm/h]", "(mm/h)"),
    "units in a row": CLEAN.replace(" [mm/h]", "\n,[mm/h]"),
    "bare units in a row": CLEAN.replace(" [mm/h]", "\n,mm/h"),
    "a column for the hour": CLEAN.replace("time", "date,time").replace(" 2", ",2").replace(" 0", ",0"),
    "ISO": spelt(r"\1-\2-\3T\4:\5:00.000Z"),
    "compact": spelt(r"\1\2\3\4\5").replace("time", "date"),
    "day first": spelt(r"\3-\2-\1 \4:\5"),
    "month first": spelt(r"3/\3/\1 \4:\5").replace("22:00", "10:00 PM").replace("00:00", "12:00 AM"),
    "dots": spelt(r"\3.\2.\1 \4:\5:00"),
    "month names": spelt(r"\3-Mar-20 \4:\5"),
    "midnight as 24:00": CLEAN.replace("13 00:00", "12 24:00"),
    "a zone in the header": "time (UTC-1),rain [mm/h]\n2020-03-12 21:00,.5\n2020-03-12 22:00,1234.25\n2020-03-12 23:00,-3\n2020-03-13,0",
    "seconds": "t,rain [mm/h]\n0,5e-1\n3600,1234.25\n7200,-3\n10800,0\n",
    "days since": "t [days since 1899-12-30],rain [mm/h]\n"
    + "".join(f"{43902 + (22 + hour) / 24!r},{row[2]}\n" for hour, row in enumerate(ROWS)),
}


def forced(basin, content, inside="", file=None, time="0 3600 1e9", master=MASTER, name="rain", **elements):
    basin.series("a", content, inside, file).kernel("plain", master)
    return basin.couple("a", "plain", item(name, "x", **elements)).write("plain", "a a_plain", time)


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_like_a_clean_one(basin, form):
    outcome = forced(basin, FORMS[form], targetUnits="cm/h").succeed()
    assert basin.scalars("a_plain") == pytest.approx([0.05, 123.425, -0.3], rel=1e-15)
    assert ("warning" in outcome.output) == (form == "month names"), outcome.output


@pytest.mark.parametrize(
    "content, words",
    [
        (
            spelt(r"\3/\2/\1 \4:\5").replace("13/", "12/"),
            'a.csv:2:1: "12/03/2020 22:00" may have the day or the month first',
        ),
        (
            CLEAN.replace("23:00", "21:00").replace("\n", "\r\n\r\n"),
            'a.csv:5:1: "2020-03-12 21:00" does not come after',
        ),
        (CLEAN.replace("23:00", "22:00"), "a.csv:3:1: "),
        (CLEAN.replace("1234.25", "12.3.4"), 'a.csv:3:18: "12.3.4" is not a number'),
        (CLEAN.replace("1234.25", "inf"), 'a.csv:3:18: "inf" is not a number'),
        (CLEAN.replace("1234.25", "1234,25"), 'a.csv:3:23: "25" stands beyond the 2 columns'),
        (DUTCH.replace("1234,25", "12.5"), 'a.csv:3:18: "12.5" does not have a decimal comma'),
        (DUTCH.replace("1234,25", "1.234"), 'a.csv:3:18: "1.234" may have three decimals'),
        (CLEAN.replace("2020-03-12 22:00", "soon"), 'a.csv:2:1: "soon" is not a date'),
        (CLEAN.replace("03-12 23", "02-30 23"), "a.csv:3:1: " + '"2020-02-30 23:00" is no day'),
        (CLEAN + "Total,1231.75\n", 'a.csv:6:1: "Total" is not a date'),
        (CLEAN.replace("time", "time [CET]"), 'the time zone "CET" is not known'),
        (CLEAN.replace("rain [mm/h]", "rain,rain"), 'two columns are named "rain"'),
        (CLEAN.replace("rain", "rian"), 'Did you mean "rian"?'),
        ("date,rain\n43902,1\n43903,2\n", "days since 1899-12-30"),
        ("time,rain\n43902.5,1\n43902.75,2\n", "days since 1899-12-30"),
        ("time,rain\n0,1\n,2\n", 'a.csv:3:1: "" is not a time'),
        (CLEAN.split("\n", 1)[1], "there is no table here"),
        ("", "there is no table here"),
        (b"PK\x03\x04", "Save the table as CSV"),
        (b"CDF\x01\xff\xff", "cannot read it as NetCDF"),
    ],
)
def test_a_mistake_in_a_table_is_named_by_a_run_and_by_check(basin, content, words):
    assert words in forced(basin, content).fail()
    checked = basin.model.inspect("check")
    assert checked.status == 1 and re.sub(r"a.csv:\d+:\d+: ", "", words) in checked.output


def test_settings_settle_what_is_ambiguous(basin):
    table = "time;rain\n12/03/2020 23:00;1.234\n12/03/2020 24:00;5\n12/04/2020;0\n"
    forced(
        basin, table, setting("dateOrder", "dmy") + setting("decimalMark", "comma") + setting("timeZone", "+01:00")
    ).succeed()
    assert basin.scalars("a_plain") == [1234, 5, 5]
    assert 'Did you mean "interpolation"' in forced(basin, CLEAN, setting("interpolate", "linear")).fail()


def test_an_empty_cell_is_missing(basin):
    table = CLEAN.replace("1234.25", "")
    assert "at model time 3600 s (2020-03-12T23:00:00): the value is NaN" in forced(basin, table).fail()
    outcome = forced(basin, table, missing="keep").succeed(MISCHIEF="plain:wants set_var")
    assert [call for call in outcome.calls if " set " in call] == ["plain set x 0.5", "plain set x -3"]


@pytest.mark.parametrize(
    "interpolation, method, expected",
    [
        ("hold", "instant", [0, 8, 2]),
        ("linear", "instant", [0, 5, 4]),
        ("hold", "mean", [0, 4, 5, 2]),
        ("linear", "mean", [0, 5.25, 3.25, 6]),
        ("hold", "max", [0, 8, 8]),
        ("linear", "min", [0, 5, 2]),
    ],
)
def test_values_between_rows(basin, interpolation, method, expected):
    table = "time [h],rain\n0,0\n0.5,8\n1.5,2\n3,8\n"
    forced(basin, table, setting("interpolation", interpolation), timeMethod=method).succeed()
    assert basin.scalars("a_plain") == expected


def test_time_outside_the_range_is_an_error(basin):
    output = forced(basin, CLEAN, master=MASTER.replace("PT3H", "PT5H")).fail()
    assert "It will fail there" in output and "no value at 14400 s (2020-03-13T02:00:00)" in output
    assert (
        "no value at -3600 s (2020-03-12T21:00:00)" in forced(basin, CLEAN, master=MASTER.replace("T22", "T21")).fail()
    )
    assert "the master has no date" in forced(basin, CLEAN, master="").fail()


def write_field(path, file_format, order, bounds=False):
    """Packed rain on 2 by 3 cells, at 40,000 hours from 2020-03-12."""
    rain = (np.arange(40_000)[:, None, None] % 1000 + np.arange(6).reshape(2, 3)) / 4
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        for name, size in {"t": None if order[0] == "t" else len(rain), "y": 2, "x": 3, "two": 2}.items():
            file.createDimension(name, size)
        time = file.createVariable("t", "f8", "t")
        time.units, time.calendar = "days since 1900-01-01 00:00:00.0", "proleptic_gregorian"
        starts = 43900 + np.arange(len(rain)) / 24
        time[:] = starts + bounds / 24
        if bounds:
            time.bounds = "edges"
            file.createVariable("edges", "f8", ("t", "two"))[:] = np.transpose([starts, starts + 1 / 24])
        variable = file.createVariable("tp", "i2", tuple(order), fill_value=-99, zlib=True)
        variable.setncatts({"scale_factor": 0.25, "units": "mm/h", "standard_name": "rainfall_rate"})
        variable[:] = np.ma.masked_equal(rain, 7).transpose(["tyx".index(name) for name in order])
    return np.where(rain == 7, np.nan, rain).reshape(-1, 6)


@pytest.mark.parametrize(
    "file_format, order, bounds",
    [
        ("NETCDF3_CLASSIC", "tyx", False),
        ("NETCDF3_64BIT_OFFSET", "ytx", False),
        ("NETCDF3_64BIT_DATA", "tyx", True),
        ("NETCDF4", "yxt", False),
    ],
)
def test_a_gridded_field(basin, file_format, order, bounds):
    rain = write_field(basin.model.folder / "rain.nc", file_format, order, bounds)
    basin.series("a", file="rain.nc").tank("b", dated("2020-03-12T22:00") + "<endTime>P4Y</endTime>", habits="open")
    basin.couple("a", "b", item("rainfall_rate", "rain", missing="keep")).write("b", "a a_b").succeed()
    np.testing.assert_array_equal(basin.logged("a_b")[0], rain[22 : 22 + 1461 * 24])


def test_a_truncated_file_is_refused_at_the_start(basin):
    path = basin.model.folder / "rain.nc"
    write_field(path, "NETCDF3_CLASSIC", "ytx")
    path.write_bytes(path.read_bytes()[:-100])
    assert 'before the end of "tp"' in forced(basin, None, file="rain.nc", name="tp").fail()


@pytest.mark.parametrize("netcdf4", [False, True])
@pytest.mark.parametrize("date", ["", dated("2020-01-01T00:00+01:00")])
def test_a_replay_gives_the_controller_the_coupled_run_bit_for_bit(river, netcdf4, date):
    def crests():
        assert river.run().status == 0
        with netCDF4.Dataset(river.folder / "controller_to_river.nc") as log:
            return (
                log["time_offset"][:].tobytes(),
                log["item1_values"][:].tobytes(),
                len(set(log["item1_values"][:, 0])),
            )

    river.log("river_to_controller", netcdf4=netcdf4).log("controller_to_river").edit(
        "</library>\n    <workingDir>river", f"</library>{date}<workingDir>river"
    )
    coupled = crests()
    river.edit("<library>river</library>", "<interface>timeseries</interface>").edit(
        "reach.txt", "../river_to_controller.nc"
    )
    river.edit("<targetComponent>river<", "<targetComponent>controller<").edit("weir/crest_level", "crest_level")
    assert "this <logger> would overwrite" in river.run().output
    river.edit("<outputFile>river_to_controller.nc", "<outputFile>again.nc")
    assert crests() == coupled and coupled[2] > 1000


def test_a_replay_does_not_scale_twice(basin):
    forced(basin, CLEAN, scale=2).succeed()
    (basin.model.folder / "a_plain.nc").rename(basin.model.folder / "log.nc")
    assert "have had their <scale>" in forced(basin, None, file="log.nc", scale=2).fail()
    forced(basin, None, file="log.nc").succeed()
    assert basin.scalars("a_plain") == [1, 2468.5, -6]
