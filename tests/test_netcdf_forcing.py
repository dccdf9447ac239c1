"""NetCDF forcing as other tools write it."""

import struct

import cftime
import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from bmi_models import dated, item, setting
from conftest import PROGRAM
from grids import write_axes, write_file
from test_results import dataset, output, results, until

HOURS = {"units": "hours since 2021-01-01"}
VALUES = {"v": ("time", [1.0, 2, 3], {})}


def replay(basin, variables, hours, name="v", inside="", every=3600, start="2021-01-01", **attributes):
    """The values at each hour after the start, with -1 for a missing one, and the log."""
    if variables:
        write_file(basin.model.folder / "a.nc", variables, "NETCDF4")
    basin.series("a", file="a.nc", inside=inside).kernel("plain", dated(start) + until(3600 * hours))
    element = results("out.nc", output("v", f"a/{name}", **attributes), every=every)
    log = basin.write("plain", "a+", f"0 {every} 1e12", element).succeed().output
    return dataset(basin.model).v.fillna(-1).values.tolist(), log


def bounded(times, bounds, **attributes):
    return {"time": ("time", times, HOURS | {"bounds": "b"}), "b": ("time nv", bounds, attributes)}


def test_a_gap_between_bounds_is_missing(basin):
    assert replay(basin, bounded([1, 5, 8], [[0, 2], [4, 6], [7, 9]]) | VALUES, 9)[0] == [1, -1, -1, 2, 2, -1, 3, 3, 3]


def test_a_day_that_ends_at_23_59_leaves_no_gap(basin):
    days = bounded([12, 36, 60], [[24 * day, 24 * day + 24 - 1 / 60] for day in range(3)])
    assert replay(basin, days | VALUES, 48, every=86400, timeMethod="mean")[0] == [1, 2]


def test_bounds_have_their_own_units(basin):
    file = bounded([0, 2, 4], [[60, 180], [180, 300], [300, 420]], units="minutes since 2020-12-31 23:00")
    assert replay(basin, file | VALUES, 5)[0] == [1, 2, 2, 3, 3]


@pytest.mark.parametrize("method, expected", [("mean", [1, 2, 2, 3, 3, 3]), ("point", [-1, 1, 1, 2, 2, 3])])
def test_an_instant_is_not_moved_to_the_start_of_the_bounds(basin, method, expected):
    file = bounded([2, 4, 6], [[0, 2], [2, 4], [4, 6]]) | {
        "v": ("time", [1.0, 2, 3], {"cell_methods": f"time: {method}"})
    }
    assert replay(basin, file, 6)[0] == expected


@pytest.mark.parametrize("kind", [np.float32, lambda days: days.round(4), lambda days: days.round(6)])
def test_rounded_days_are_whole_hours(basin, kind):
    time = ("time", kind(7671 + np.arange(50) / 24), {"units": "days since 2000-01-01"})
    assert replay(basin, {"time": time, "v": ("time", np.arange(50.0), {})}, 49)[0] == list(range(1, 50))


@pytest.mark.parametrize(
    "units, first",
    [
        ("hours since 2021", 0),
        ("hours since 2021-1", 0),
        ("hours after 2021-01-01", 0),
        ("hours @ 2021-01-01 00:00:00.0 0:00", 0),
        ("hours since 2021-01-01 00:00 2:00", 2),
    ],
)
def test_dates_as_udunits_reads_them(basin, units, first):
    assert replay(basin, {"time": ("time", np.arange(3) + first, {"units": units})} | VALUES, 2)[0] == [2, 3]


def test_the_axes_of_cdo(basin):
    absolute = ("time", [20201231.5, 20210101.25, 20210102.0], {"units": "day as %Y%m%d.%f"})
    assert replay(basin, {"time": absolute} | VALUES, 24)[0] == [1] * 5 + [2] * 18 + [3]
    monthly = ("time", [12.0, 13, 14], {"units": "months since 2020-1-1 00:00:00"})
    assert replay(basin, {"time": monthly} | VALUES, 59 * 24, every=86400)[0] == [1] * 30 + [2] * 28 + [3]
    write_file(basin.model.folder / "a.nc", {"time": ("time", [0, 0.5, 1], monthly[2])} | VALUES)
    assert "no fixed length, in record 2" in basin.series("a", file="a.nc").write("a").fail()


def test_a_forecast_is_for_its_valid_time(basin):
    made = ("time", [-24, -23, -22], HOURS | {"standard_name": "forecast_reference_time"})
    assert replay(basin, {"time": made, "valid_time": ("time", [0, 1, 2], HOURS)} | VALUES, 2)[0] == [2, 3]


def test_a_value_for_an_interval_asks_which(basin):
    file = {"time": ("time", [0, 1, 2], HOURS), "v": ("time", [1.0, 2, 3], {"GRIB_stepType": "accum"})}
    values, log = replay(basin, file, 2, timeMethod="mean")
    assert values == [1, 2] and 'value="backward"' in log
    values, log = replay(basin, file, 2, inside=setting("interpolation", "backward"), timeMethod="mean")
    assert values == [2, 3] and "warning" not in log


def test_a_standard_name_of_two_variables(basin):
    both = {name: ("time", [1.0, 2, 3], {"standard_name": "air_temperature"}) for name in ("low", "high")}
    file = {"time": ("time", [0, 1, 2], HOURS)} | both
    assert 'may be "low", "high"' in replay(basin, file, 2, "air_temperature")[1]
    assert "warning" not in replay(basin, file, 2, "high")[1]


def test_the_layout_and_the_units_of_ngen(basin):
    times = np.tile(1e9 * (1609459200 + 3600 * np.arange(3)), (2, 1))
    file = {"Time": ("id t", times, {"units": "ns"}), "precip_rate": ("id t", [[1.0, 2, 3], [4, 5, 6]], {})}
    assert replay(basin, file, 2, "precip_rate", index="1", units="mm/h")[0] == pytest.approx([5 * 3600, 6 * 3600])
    times[1] += 1e9
    write_file(basin.model.folder / "a.nc", file)
    assert "differs between the catchments" in basin.series("a", file="a.nc").write("a").fail()


def test_groups_and_latin_1(basin):
    with netCDF4.Dataset(basin.model.folder / "a.nc", "w") as file:
        group = file.createGroup("Grid")
        group.createDimension("time", 3)
        for name, units in ("time", HOURS["units"]), ("v", b"\xb0C"):
            group.createVariable(name, "f8", "time")[:] = [0, 1, 2]
            group[name].units = units
    values = replay(basin, None, 2, units="K")[0]
    assert values == pytest.approx([274.15, 275.15])


def add_series(group, name, values, dimension="time", **attributes):
    group.createVariable(name, "f8", dimension)[:] = values
    group[name].setncatts(attributes)


def test_a_variable_in_a_group_is_offered_with_its_path(basin):
    with netCDF4.Dataset(basin.model.folder / "a.nc", "w") as file:
        file.createDimension("time", 3)
        add_series(file, "time", [0, 1, 2], **HOURS), add_series(file, "v", [1, 2, 3])
        (
            add_series(file.createGroup("meteo"), "v", [4, 5, 6]),
            add_series(file.createGroup("meteo/high"), "v", [7, 8, 9]),
        )
    for name, expected in ("v", [2, 3]), ("meteo/v", [5, 6]), ("meteo/high/v", [8, 9]):
        values, log = replay(basin, None, 2, name)
        assert values == expected and "warning" not in log


@pytest.mark.parametrize("own", ["dimension", "variable", "both"])
def test_a_group_with_its_own_time_is_not_read_at_the_times_of_the_root(basin, own):
    with netCDF4.Dataset(basin.model.folder / "a.nc", "w") as file:
        file.createDimension("time", 3)
        add_series(file, "time", [0, 1, 2], **HOURS), add_series(file, "v", [1, 2, 3])
        group = file.createGroup("daily")
        if own != "variable":
            group.createDimension("time", 3)
        if own != "dimension":
            add_series(group, "time", [0, 24, 48], **HOURS)
        add_series(group, "v", [4, 5, 6]), add_series(group.createGroup("inner"), "v", [4, 5, 6])
    assert ('such as "daily/time", are not read' in replay(basin, None, 2)[1]) == (own != "dimension")
    for name in "daily/v", "daily/inner/v":
        element = results("out.nc", output("v", f"a/{name}"), every=3600)
        assert name in basin.series("a", file="a.nc").write("a", more=element).fail()


def test_the_time_axis_and_its_bounds_may_be_in_a_group(basin):
    with netCDF4.Dataset(basin.model.folder / "a.nc", "w") as file:
        file.createVariable("height", "f8")
        group = file.createGroup("forcing")
        group.createDimension("time", 3), group.createDimension("nv", 2)
        add_series(group, "time", [1, 3, 5], bounds="b", **HOURS), add_series(group, "v", [1, 2, 3])
        add_series(group, "b", [[0, 2], [2, 4], [4, 6]], ("time", "nv"))
    assert replay(basin, None, 5, "forcing/v")[0] == [1, 2, 2, 3, 3]


def test_a_variable_that_shares_its_name_with_a_dimension(basin):
    file = {"time": ("time", [0, 1, 2], HOURS), "level": ("time level", [[1.0], [2], [3]], {})}
    assert replay(basin, file, 2, "level", index="0")[0] == [2, 3]


def test_a_name_in_a_classic_file_may_end_with_a_nul(basin):
    packed = {"v_": ("time", [1.0, 2, 3], {"scale_factor_": 2.0})}
    path = write_file(basin.model.folder / "a.nc", {"time": ("time", [0, 1, 2], HOURS)} | packed)
    path.write_bytes(path.read_bytes().replace(b"v_", b"v\0").replace(b"factor_", b"factor\0"))
    assert replay(basin, None, 2)[0] == [4, 6]


@pytest.mark.parametrize("libver", ["earliest", "v108", "latest"])
@pytest.mark.parametrize("count, length", [(1, 1), (5, 1), (40, 1), (12, 1000)])
def test_attributes_of_a_named_type_are_passed_over(basin, libver, count, length):
    """HDF5 stores few attributes in the object's header, many in a heap, and large ones beside that."""
    write_with_h5py(basin.model.folder / "a.nc", np.arange(3.0).reshape(3, 1, 1), libver)
    with h5py.File(basin.model.folder / "a.nc", "a", libver=libver) as file:
        file["pair"], file["flag"] = np.dtype([("a", "i4"), ("b", "f8")]), h5py.enum_dtype({"no": 0, "yes": 1})
        for owner in file, file["v"], file["time"], file.create_group("extra"):
            for number in range(count):
                kind = file[["pair", "flag"][number % 2]]
                owner.attrs.create(f"a{number}", np.zeros(length, kind.dtype), dtype=kind)
        file["v"].attrs["scale_factor"] = 2.0
    assert replay(basin, None, 2, index="0")[0] == [2, 4]


def test_the_data_layout_of_hdf5_1_6(basin):
    path = basin.model.folder / "a.nc"
    with h5py.File(path, "w", libver="earliest") as file:
        file["time"], file["v"] = [0.0, 1, 2], [1.0, 2, 3]
        file["time"].attrs["units"], address = HOURS["units"], file["v"].id.get_offset()
    version_3, version_2 = struct.pack("<BBQQ6x", 3, 1, address, 24), struct.pack("<BBB5xQII", 2, 2, 1, address, 3, 8)
    assert version_3 in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(version_3, version_2))
    assert replay(basin, None, 2)[0] == [2, 3]


def test_a_number_of_a_named_type_is_not_passed_over(basin):
    write_with_h5py(basin.model.folder / "a.nc", np.ones((3, 1, 1)), "latest")
    with h5py.File(basin.model.folder / "a.nc", "a") as file:
        file["real"] = np.dtype("f8")
        file["v"].attrs.create("scale_factor", 2.0, dtype=file["real"])
    assert "shared datatype" in basin.series("a", file="a.nc").write("a").fail()


@pytest.mark.parametrize("limits, kind", [([150, 400], "f4"), ([150.5, 399.5], "f8"), ([-32765, -7765], "i2")])
def test_a_valid_range_may_be_unpacked(basin, limits, kind):
    packing = {"scale_factor": 0.01, "add_offset": 477.65, "valid_range": np.array(limits, kind)}
    file = {"time": ("time", [0, 1, 2], HOURS), "v": ("time", np.array([0, -19765, 0], "i2"), packing)}
    assert replay(basin, file, 2)[0] == pytest.approx([280, -1])


def write_with_h5py(path, values, libver, **options):
    with h5py.File(path, "w", libver=libver) as file:
        variable = file.create_dataset("v", data=values, **options)
        for axis, name in enumerate(["time", "y", "x"]):
            scale = file.create_dataset(name, data=np.arange(values.shape[axis], dtype="f8"))
            scale.make_scale(name)
            variable.dims[axis].attach_scale(scale)
        file["time"].attrs["units"] = HOURS["units"]


def test_what_cannot_be_read_is_refused_by_check(basin):
    write_with_h5py(basin.model.folder / "a.nc", np.ones((40, 20, 30)), "latest", compression="lzf")
    basin.series("a", file="a.nc").kernel("plain", dated("2021-01-01"))
    basin.couple("a", "plain", item("v", "level", sourceIndex="0")).write("plain", "a a_plain")
    outcome = basin.model.inspect("check")
    assert outcome.status == 1 and "filter" in outcome.output and "filter" in basin.fail()


def test_an_exchange_log_of_a_thousand_items_replays(basin):
    basin.series("a", "time [s],q\n0,1\n60,2\n120,3\n").sink("b", until(120))
    basin.couple("a", "b", *[item("q", "x")] * 1000).write("b", "a a_b", "0 60 1e9").succeed()
    element = results("out.nc", output("q", "log/item1000_values"), every=60)
    basin.series("log", file="a_b.nc").write("log", more=element).succeed()
    assert dataset(basin.model).q.values.tolist() == [2, 2]


def write_random_file(dice, path):
    """Writes `v(time, y, x)` for six hours, in one of many ways."""
    shape = (6, *map(int, dice.integers(2, 9, 2)))
    chunks = tuple(int(dice.integers(1, length + 1)) for length in shape)
    kind, writer = dice.choice(["i1", "i2", "i4", "f4", "f8"]), dice.choice(["netCDF4", "h5py", "xarray"])
    values = dice.uniform(-100, 100, shape).astype(kind)
    if writer == "h5py":
        room = [None, (None, *shape[1:]), (None, None, 50), (70, *shape[1:]), (None, 30, 40), (90, 20, 50)][
            dice.integers(6)
        ]
        filters = {"compression": dice.choice([None, "gzip"]), "shuffle": dice.random() < 0.5}
        values = values.astype(values.dtype.newbyteorder(dice.choice(["<", ">"])))
        libver = dice.choice(["earliest", "latest"])
        write_with_h5py(path, values, libver, chunks=chunks, maxshape=room, fletcher32=dice.random() < 0.3, **filters)
        return
    form = dice.choice(["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4_CLASSIC", "NETCDF4", "NETCDF4"])
    options = {"chunksizes": chunks, "shuffle": dice.random() < 0.5} if "4" in form[:7] else {}
    is_unlimited, holed = dice.random() < 0.5, np.ma.masked_where(dice.random(shape) < 0.1, values)
    if writer == "xarray":
        packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 3.5, "_FillValue": -32768}
        encoding = options | {"zlib": True} if options else {}
        data = xr.Dataset({"v": (("time", "y", "x"), holed.astype("f8").filled(np.nan))})
        data["time"] = cftime.num2pydate(np.arange(6), HOURS["units"]).astype("datetime64[ns]")
        encoding |= packing if dice.random() < 0.5 else {}
        data.to_netcdf(path, format=form, encoding={"v": encoding}, unlimited_dims=["time"] * is_unlimited)
        return
    form = dice.choice(["NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]) if form == "NETCDF3_64BIT" else form
    options |= {"compression": dice.choice([None, "zlib", "zstd", "bzip2"])} if options else {}
    with netCDF4.Dataset(path, "w", format=str(form)) as file:
        file.history = "x" * int(dice.choice([1, 65_400, 300_000]))
        for name, length in zip(["time", "y", "x"], shape):
            file.createDimension(name, None if name == "time" and is_unlimited else length)
        file.createVariable("time", "i4", "time")[:] = np.arange(6)
        file["time"].units = HOURS["units"]
        file.createVariable("v", str(kind), ("time", "y", "x"), fill_value=-111, **options)[:] = holed


def test_files_of_every_kind_read_as_xarray_reads_them(basin):
    dice, names = np.random.default_rng(16), [f"f{number}" for number in range(240)]
    for name in names:
        write_random_file(dice, basin.model.folder / f"{name}.nc")
        basin.series(name, file=f"{name}.nc")
    element = results("out.nc", *(output(name, f"{name}/v") for name in names), every=3600)
    basin.write(names[0], " ".join(f"{name}+" for name in names[1:]), more=element).succeed()
    ours = dataset(basin.model)
    for name in names:
        np.testing.assert_array_equal(ours[name], dataset(basin.model, f"{name}.nc").v[1:], name)


def test_regridding_names_the_groups_that_it_leaves_out(model):
    with netCDF4.Dataset(write_axes(model.folder / "a.nc", [1, 2], [1, 2], file_format="NETCDF4"), "a") as file:
        file.createVariable("v", "f8", ("y", "x"))[:] = 1
        file.createGroup("extra")
    assert model.execute([PROGRAM, "weights", "-s", "a.nc", "-d", "a.nc", "-w", "w.nc", "-r"]).status == 0
    assert "extra" in model.execute([PROGRAM, "regrid", "-w", "w.nc", "a.nc", "out.nc"]).output
