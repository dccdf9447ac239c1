"""Compressed NetCDF-4 as dimr writes it. `regrid` copies what is not on the grid, so it can be given any variable."""

import sys

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from conftest import PROGRAM
from grids import Regridder, write_axes

KINDS = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "S1"]
REGRID = [PROGRAM, "regrid", "-w", "w.nc", "in.nc"]


def start_input(model, file_format="NETCDF4", side=2):
    """Makes the weights from a grid to itself, and opens a file on that grid."""
    grid = write_axes(model.folder / "in.nc", range(side), range(side), "m", file_format=file_format)
    Regridder(model)(grid, grid, "neareststod")
    file = netCDF4.Dataset(grid, "a")
    file.createVariable("on_grid", "f4", ("y", "x"))[:] = 1
    file.createDimension("time", None)
    return file


def random_values(dice, kind, shape):
    if kind == "S1":
        return dice.integers(ord("a"), ord("z"), shape, "u1").view("S1")
    if kind[0] == "f":
        return dice.normal(size=shape).astype(kind)
    return dice.integers(np.iinfo(kind).min, np.iinfo(kind).max, shape, kind)


def add(file, dice, name, kind, *dimensions, records=0, **options):
    variable = file.createVariable(name, kind, dimensions, **options)
    variable.set_auto_maskandscale(False)
    shape = [records if it == "time" else len(file.dimensions[it]) for it in dimensions]
    if 0 not in shape:
        variable[...] = random_values(dice, kind, shape)
    return variable


def attributes(owner):
    return [(name, np.asarray(value).dtype, np.asarray(value).tobytes()) for name, value in owner.__dict__.items()]


def regrid_both_ways(model):
    """netCDF-C and HDF5 must read from the NetCDF-4 file what netCDF-C reads from the classic one."""
    for more in ["classic.nc"], ["out.nc", "--netcdf4"]:
        outcome = model.execute(REGRID + more)
        assert outcome.status == 0, outcome.output
    assert not list(model.folder.glob(".*"))
    out = model.folder / "out.nc"
    with netCDF4.Dataset(model.folder / "classic.nc") as classic, netCDF4.Dataset(out) as ours:
        assert ours.data_model == "NETCDF4" and attributes(ours) == attributes(classic)
        sizes = [[(it.name, len(it), it.isunlimited()) for it in file.dimensions.values()] for file in (ours, classic)]
        assert sizes[0] == sizes[1] and list(ours.variables) == list(classic.variables)
        classic.set_auto_maskandscale(False), ours.set_auto_maskandscale(False)
        expected = {name: variable[...] for name, variable in classic.variables.items()}
        for name, variable in classic.variables.items():
            assert (ours[name].dimensions, ours[name].dtype) == (variable.dimensions, variable.dtype), name
            assert attributes(ours[name]) == attributes(variable), name
            np.testing.assert_array_equal(ours[name][...], expected[name], name)
    with h5py.File(out) as file:
        for name, values in expected.items():
            np.testing.assert_array_equal(file.get(f"_nc4_non_coord_{name}", file[name])[...], values, name)
    return expected


@pytest.mark.parametrize("seed", range(12))
def test_variables_of_every_type_and_shape(model, seed):
    dice = np.random.default_rng(seed)
    records = [0, 1, 7, 2500][seed % 4]
    with start_input(model, ["NETCDF4", "NETCDF3_64BIT_DATA"][seed % 3 == 0]) as file:
        for name in "abc":
            file.createDimension(name, dice.integers(1, 12))
        file.createDimension("long", dice.integers(600, 5000))
        shapes = [(), ("a",), ("long",), ("b", "long"), ("time",), ("time", "c"), ("time", "a", "b"), ("c", "a")]
        for number in range(40):
            kind = KINDS[number % len(KINDS)]
            fill = {"fill_value": random_values(dice, kind, ())} if dice.random() < 0.3 else {}
            variable = add(file, dice, f"v{number}", kind, *shapes[dice.integers(len(shapes))], records=records, **fill)
            for count in range(dice.choice([0, 2, 20])):
                variable.setncattr(f"z{-count}", random_values(dice, dice.choice(KINDS[:-1]), dice.integers(1, 4)))
        given = {name: file[name][...] for name in file.variables if name.startswith("v")}
    written = regrid_both_ways(model)
    for name, values in given.items():
        np.testing.assert_array_equal(written[name], values, name)
    with xr.open_dataset(model.folder / "out.nc", decode_cf=False) as data:
        assert data.on_grid.dims == ("y", "x") and data.on_grid.sum() == 4
        for name, values in given.items():
            np.testing.assert_array_equal(data[name], values, name)

    # Our own reader must find the same in it.
    (model.folder / "out.nc").replace(model.folder / "in.nc")
    for name, values in regrid_both_ways(model).items():
        np.testing.assert_array_equal(written[name], values, name)


def test_variables_that_are_named_after_dimensions(model):
    dice = np.random.default_rng(1)
    with start_input(model, "NETCDF3_64BIT_OFFSET") as file:
        for name, length in ("station", 3), ("letter", 5), ("level", 4), ("alone", 2):
            file.createDimension(name, length)
        add(file, dice, "station", "S1", "station", "letter")
        add(file, dice, "level", "f8", "time", "level", records=2)
        add(file, dice, "alone", "i4")
        add(file, dice, "Rhône", "f8", "alone", "station")
        add(file, dice, "time", "f8", "time", records=2)
    written = regrid_both_ways(model)
    (model.folder / "out.nc").replace(model.folder / "in.nc")
    assert list(regrid_both_ways(model)) == list(written)


def test_long_attributes_and_many(model):
    with start_input(model) as file:
        for owner in file, file["on_grid"]:
            owner.setncatts({"long": "é" * 100_000, "empty": "", "numbers": np.arange(20_000.0), "none": np.zeros(0)})
            owner.setncatts({f"n{-number}": number / 2 for number in range(1500)})
    regrid_both_ways(model)


def test_an_attribute_with_a_reserved_name_is_left_out_with_a_warning(model):
    with start_input(model, "NETCDF3_CLASSIC") as file:
        file["on_grid"].CLASS = "DIMENSION_SCALE"
    outcome = model.execute([*REGRID, "out.nc", "--netcdf4"])
    assert outcome.status == 0 and '"CLASS" is left out' in outcome.output
    with netCDF4.Dataset(model.folder / "out.nc") as file:
        assert file["on_grid"].dimensions == ("y", "x")


def test_chunks_that_end_past_the_variable(model):
    dice = np.random.default_rng(2)
    with start_input(model, "NETCDF3_64BIT_OFFSET") as file:
        for name, length in ("two", 2), ("rows", 401), ("columns", 353), ("long", 270_001), ("wide", 300):
            file.createDimension(name, length)
        add(file, dice, "fixed", "f8", "two", "rows", "columns")
        add(file, dice, "series", "f4", "time", "long", records=3)
        add(file, dice, "fields", "f8", "time", "rows", "columns", records=3)
        add(file, dice, "pairs", "i2", "time", "long", records=3)
    regrid_both_ways(model)
    with h5py.File(model.folder / "out.nc") as file:
        assert [file[name].chunks for name in ("fixed", "series")] == [(1, 201, 353), (1, 135_001)]
        assert (file["fixed"].compression, file["fixed"].shuffle) == ("gzip", True)


def test_an_index_of_several_levels_and_a_file_that_others_extend(model):
    """A node of the index has 64 chunks at most."""
    dice, records = np.random.default_rng(3), 70 * 8192 - 5
    with start_input(model, "NETCDF3_64BIT_OFFSET") as file:
        add(file, dice, "a", "i2", "time", records=records), add(file, dice, "b", "i1", "time", records=records)
    written = regrid_both_ways(model)
    with h5py.File(model.folder / "out.nc") as file:
        assert file["a"].id.get_num_chunks() == 70 and file["a"].dims[0][0].name == "/time"
    with netCDF4.Dataset(model.folder / "out.nc", "a") as file:
        file["a"][records + 1] = 7
        file.createVariable("c", "f8", "time").units = "m"
    with netCDF4.Dataset(model.folder / "out.nc") as file:
        assert file["a"][records - 1 :].tolist() == [written["a"][-1], None, 7]


def test_records_that_are_copied_in_several_batches(model):
    dice = np.random.default_rng(4)
    with start_input(model, "NETCDF3_64BIT_OFFSET") as file:
        variables = [file.createVariable(f"v{number}", "f8", "time") for number in dice.permutation(300)]
        for variable in variables:
            variable[:2000] = dice.normal(size=2000)
    regrid_both_ways(model)


@pytest.mark.parametrize("reader", ["ncdump", "ncks"])
def test_the_tools_print_the_same_as_for_a_classic_file(model, reader):
    with start_input(model) as file:
        add(file, np.random.default_rng(5), "v", "f8", "time", records=9).units = "m"
    regrid_both_ways(model)
    classic, ours = (model.execute([reader, name]).output.splitlines() for name in ("classic.nc", "out.nc"))
    assert ours[1:] == classic[1:] and len(ours) > 20


def test_memory_does_not_grow_with_the_file(model):
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peaks = []
    for records in 60, 600:
        with start_input(model, "NETCDF3_64BIT_OFFSET", side=100) as file:
            file.createVariable("v", "f8", ("time", "y", "x"))[:] = np.ones((records, 100, 100))
        outcome = model.execute([sys.executable, "-c", measure, *REGRID, "out.nc", "--netcdf4"])
        peaks.append(int(outcome.output.split()[-1]) << 10)
    size = (model.folder / "in.nc").stat().st_size
    assert peaks[1] - peaks[0] < size / 20 and (model.folder / "out.nc").stat().st_size < size / 20


def test_a_limit_on_the_size_of_files_is_an_error(model):
    start_input(model).close()
    outcome = model.execute(["sh", "-c", 'ulimit -f 4 && exec "$@"', "-", *REGRID, "out.nc", "--netcdf4"])
    assert outcome.status == 1 and "too large" in outcome.output and not list(model.folder.glob("*out.nc*"))
