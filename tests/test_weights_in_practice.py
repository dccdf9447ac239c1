"""Grids as real models write them, ESMF's further methods, and the tools that call or feed dimr."""

import os

import netCDF4
import numpy as np
import pytest
from conftest import PROGRAM
from grids import Regridder, on_sphere, random_plane, random_sphere, write_axes, write_file, write_mesh, write_points

EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


@pytest.fixture
def weigh(model):
    return Regridder(model)


def curvilinear(path, x, y, values, more=None):
    return write_file(
        path, {"lon": ("j i", x, EAST), "lat": ("j i", y, NORTH), "v": ("j i", values, {})} | (more or {})
    )


@pytest.mark.parametrize("seed", range(4))
def test_second_order_keeps_the_integral_and_a_constant(weigh, seed):
    dice = np.random.default_rng(seed)
    for make, units in (random_plane, "m"), (random_sphere, "degrees"):
        made = weigh(*(write_mesh(weigh.folder / f"{n}.nc", *make(dice, n), units) for n in (60, 200)), "conserve2nd")
        values = dice.uniform(1, 2, len(made.area_a))
        assert (made.matrix @ values) @ made.area_b == pytest.approx(values @ made.area_a, rel=1e-12)
        assert abs(made.matrix.sum(axis=1) - 1).max() < 1e-10


def test_the_error_of_second_order_falls_with_the_square_of_the_cell_size(weigh):
    def means(count):
        """Those of sin(3 x) exp(y) over the cells of a unit square."""
        edges = np.linspace(0, 1, count + 1)
        write_axes(weigh.folder / f"{count}.nc", *[edges[1:] - 0.5 / count] * 2, "m")
        return np.outer(np.diff(np.exp(edges)), -np.diff(np.cos(3 * edges)) / 3).ravel() * count**2

    def error(method, count):
        given, exact = means(count), means(count * 7 // 3)
        return np.sqrt(np.mean((weigh(f"{count}.nc", f"{count * 7 // 3}.nc", method).matrix @ given - exact) ** 2))

    assert error("conserve2nd", 12) / error("conserve2nd", 48) > 15
    assert error("conserve", 12) / error("conserve", 48) < 5


def test_each_extrapolation(weigh):
    source = write_axes(weigh.folder / "a.nc", [0, 1], [0, 1], "m")
    target = write_axes(weigh.folder / "b.nc", [0.5, 2, 3, 4], [0.25, 0.75], "m")

    def rows(*flags):
        return weigh(source, target, "bilinear", "-i", "--extrap_method", *flags).matrix.toarray()

    assert rows("neareststod")[[1, 7]].tolist() == [[0, 1, 0, 0], [0, 0, 0, 1]]
    inverse = np.hypot(1, [0.25, 0.75]) ** -3
    assert rows("nearestidavg", "--extrap_num_src_pnts", "2", "--extrap_dist_exponent", "3")[
        1, [1, 3]
    ] == pytest.approx(inverse / inverse.sum())
    crept = rows("creep", "--extrap_num_levels", "2")
    assert (crept[:3] == crept[0]).all() and crept[0].sum() == 1 and not crept[3].any()
    assert (rows("creepnrstd", "--extrap_num_levels", "1")[:4] == crept[0]).all() and (
        rows("nearestd")[:4] == crept[0]
    ).all()
    assert "--extrap_num_levels" in weigh.refuse(source, target, "--extrap_method", "creep")


@pytest.mark.parametrize("has_bounds", [False, True])
def test_a_halo_counts_once_and_its_values_are_not_used(weigh, has_bounds):
    x, y = np.meshgrid(np.arange(-5, 370, 10.0), np.arange(-65, 70, 10.0))
    bounds = {
        "lon": ("j i", x, EAST | {"bounds": "xb"}), "xb": ("j i nv", x[..., None] + [-5, 5, 5, -5], {}),
        "lat": ("j i", y, NORTH | {"bounds": "yb"}), "yb": ("j i nv", y[..., None] + [-5, -5, 5, 5], {}),
    }  # fmt: skip
    source = curvilinear(weigh.folder / "a.nc", x, y, (x > 0) * (x < 360) * 1.0, bounds if has_bounds else {})
    weigh(source, write_axes(weigh.folder / "b.nc", np.arange(2.5, 360, 5), np.arange(-42.5, 45, 5)), "conserve")
    assert "28 cells" in weigh.outcome.output and "warning" not in weigh.outcome.output
    with weigh.apply(source) as out:
        assert abs(out["v"][:] - 1).max() < 2e-3


def test_cells_that_overlap_otherwise_draw_a_warning(weigh):
    nodes = [[0, 0], [2, 0], [2, 2], [0, 2], [1, 0], [3, 0], [3, 2], [1, 2]]
    source = write_mesh(weigh.folder / "a.nc", nodes, [range(4), range(4, 8)])
    weigh(source, write_mesh(weigh.folder / "b.nc", nodes, [range(4)]), "conserve")
    assert "a.nc overlap each other" in weigh.outcome.output


@pytest.mark.parametrize("method", ["bilinear", "conserve", "neareststod"])
@pytest.mark.parametrize("filler", [np.nan, 0, -1])
def test_places_without_coordinates_are_left_out(weigh, method, filler):
    x, y = np.meshgrid(np.arange(1, 13.0), np.arange(45, 57.0))
    values, hole = np.ones(x.shape), (x < 4) & (y < 48)
    x[hole], y[hole], values[hole] = filler, filler, 1e9
    source = curvilinear(weigh.folder / "a.nc", x, y, values)
    made = weigh(source, write_axes(weigh.folder / "b.nc", range(2, 12), range(40, 56)), method, "-r", "-i")
    assert (
        "9 places of" in weigh.outcome.output
        and made.mapped[-70:].all()
        and made.mapped[0] == (method == "neareststod")
    )
    with weigh.apply(source) as out:
        assert out["v"][:].max() < 1 + 1e-9


def test_wrf_and_its_staggered_variables(weigh):
    def file(drift):
        variables = {}
        for ending, xs, along in ("", np.arange(3, 9.0), "west_east"), ("_U", np.arange(2.5, 9), "west_east_stag"):
            x, y = (np.stack([it + drift * time for time in range(6)]) for it in np.meshgrid(xs, np.arange(49, 55.0)))
            along, names = f"Time south_north {along}", {"coordinates": f"XLONG{ending} XLAT{ending} XTIME"}
            variables |= {
                f"XLONG{ending}": (along, x, {"units": "degree_east"}),
                f"XLAT{ending}": (along, y, NORTH),
                f"F{ending}": (along, x, names),
            }
        return write_file(weigh.folder / "a.nc", variables)

    target = write_axes(weigh.folder / "b.nc", [4.2, 5.1], [50, 51])
    for kept, other, flags in ("F", "F_U", []), ("F_U", "F", ["--src_coordinates", "XLONG_U,XLAT_U"]):
        weigh(file(0), target, "bilinear", "-r", *flags)
        with weigh.apply("a.nc") as out:
            assert abs(out[kept][:] - [4.2, 5.1]).max() < 1e-3 and f'left out: "{other}"' in weigh.outcome.output
    assert "moving nest" in weigh.refuse(file(0.1), target)


def test_a_variable_with_the_same_dimensions_and_other_coordinates_is_left_out(weigh):
    x, y = np.meshgrid(np.arange(3, 9.0), np.arange(49, 55.0))
    more = {"ulon": ("j i", x + 0.5, EAST), "ulat": ("j i", y, NORTH), "u": ("j i", x, {"coordinates": "ulon ulat"})}
    weigh(
        curvilinear(weigh.folder / "a.nc", x, y, x, more),
        write_points(weigh.folder / "b.nc", [[5, 50]], "degrees"),
        "bilinear",
    )
    with weigh.apply("a.nc") as out:
        assert "u" not in out.variables and 'left out: "u"' in weigh.outcome.output


def test_a_row_on_the_pole_keeps_its_longitudes_and_a_band_invents_nothing_in_silence(weigh):
    lon = np.arange(0, 360, 10)
    targets = write_points(weigh.folder / "b.nc", [[-2.5, 90], [20, 60]], "degrees")
    made = weigh(write_axes(weigh.folder / "a.nc", lon, range(90, -91, -10)), targets, "bilinear")
    assert made.matrix.toarray()[0, [0, 35]] == pytest.approx([0.75, 0.25]) and "warning" not in weigh.outcome.output
    weigh(write_axes(weigh.folder / "a.nc", lon, range(-50, 51, 5)), targets, "bilinear")
    assert "ends far from the pole, so 2 places" in weigh.outcome.output


def test_the_scrip_file_of_d_waves_has_a_row_and_a_column_more_than_it_says(weigh):
    x, y = (it.ravel() for it in np.meshgrid([4, 4.1, 4.2], [52, 52.1]))
    variables = {"grid_dims": ("rank", [2, 1], {})}
    variables |= {f"grid_center_{name}": ("n", it, {"units": "degrees"}) for name, it in (("lon", x), ("lat", y))}
    target = write_points(weigh.folder / "b.nc", [[4.17, 52.03]], "degrees")
    made = weigh(write_file(weigh.folder / "a.nc", variables), target, "bilinear")
    assert np.cross(made.matrix @ on_sphere(x, y), on_sphere(4.17, 52.03)) == pytest.approx(0, abs=1e-15)


def test_a_missing_nearest_source_is_told(weigh):
    source = write_axes(weigh.folder / "a.nc", [0, 1], [0, 1], "m", {"v": ("y x", [[1, np.nan], [1, 1]], {})})
    weigh(source, source, "neareststod")
    weigh.apply(source).close()
    assert "is missing at 1 destinations" in weigh.outcome.output


def test_the_weight_files_of_other_tools(weigh):
    source = write_axes(weigh.folder / "a.nc", [-1, 1], [50, 51], more={"v": ("y x", [[1.0, 2], [3, 4]], {})})
    target = write_axes(weigh.folder / "b.nc", [-0.5, 0.5], [50.5])
    entries = {"row": ("n_s", [1, 1, 2], {}), "col": ("n_s", [1, 3, 1], {}), "S": ("n_s", [0.5, 0.5, np.nan], {})}
    write_file(weigh.folder / "w.nc", entries)
    for flags, expected in ([], [2, None]), (["-d", target], [[2, None]]):
        with weigh.apply(source, *flags) as out:
            assert out["v"][:].tolist() == expected and "weights alone" in weigh.outcome.output

    def of_cdo(weights):
        variables = {
            "src_address": ("n", [1, 4], {}),
            "dst_address": ("n", [1, 2], {}),
            "remap_matrix": ("n w", weights, {}),
        }
        for side, dims, lon, lat in (
            ("src", [2, 2], [359, 1] * 2, [50, 50, 51, 51]),
            ("dst", [2, 1], [359.5, 0.5], [50.5] * 2),
        ):
            variables[f"{side}_grid_dims"] = ("rank", dims, {})
            variables |= {
                f"{side}_grid_center_{name}": (side, np.radians(it), {"units": "radians"})
                for name, it in (("lon", lon), ("lat", lat))
            }
        write_file(weigh.folder / "w.nc", variables)

    of_cdo([[1.0], [1]])
    with weigh.apply(source, "--netcdf4") as out:
        assert out["v"][:].tolist() == [[1, 4]] and np.diff(out["lon"][:]) % 360 == pytest.approx(1)
    of_cdo(np.ones((2, 4)))
    assert "no weighted sum" in weigh.model.execute([PROGRAM, "regrid", "-w", "w.nc", source, "out.nc"]).output

    weigh(source, write_points(weigh.folder / "b.nc", [[1, 51]], "degrees"), "neareststod")
    with netCDF4.Dataset(weigh.folder / "w.nc", "a") as file:
        file.createDimension("three", 3)
        for name in "xv_b", "yv_b":
            file.renameVariable(name, f"old_{name}")
            file.createVariable(name, "f8", ("n_b", "three"))
    with weigh.apply(source) as out:
        assert out["v"][:].tolist() == [4]


@pytest.mark.parametrize(("method", "error"), [("bilinear", 0.01), ("conserve", 0.08), ("neareststod", 0.1)])
def test_ncremap_runs_on_dimr_under_the_name_of_esmf(weigh, method, error):
    (weigh.folder / "ESMF_RegridWeightGen").symlink_to(PROGRAM)
    for name, step in ("a", 6), ("b", 9):
        lon, lat = np.arange(0, 360, step) + step / 2, np.arange(-90, 90, step) + step / 2
        exact = on_sphere(*np.meshgrid(lon, lat))[..., 0]
        write_file(
            weigh.folder / f"{name}.nc",
            {"lon": ("lon", lon, EAST), "lat": ("lat", lat, NORTH), "v": ("lat lon", exact, {})},
        )
    command = ["ncremap", "--no_stdin", "-a", method, "-d", "b.nc", "-m", "w.nc", "a.nc", "out.nc"]
    outcome = weigh.model.execute(command, PATH=f"{weigh.folder}:{os.environ['PATH']}", TMPDIR=str(weigh.folder))
    assert outcome.status == 0 and "WARNING" not in outcome.output, outcome.output
    with netCDF4.Dataset(weigh.folder / "out.nc") as out, netCDF4.Dataset(weigh.folder / "w.nc") as weights:
        assert abs(out["v"][:] - exact).max() < error and weights.source.startswith("dimr")


def test_check_and_weight_only(weigh):
    grids = [
        write_axes(weigh.folder / f"{step}.nc", range(0, 360, step), np.arange(-90, 90, step) + step / 2)
        for step in (10, 15)
    ]
    output = weigh.attempt(*grids, "-m", "conserve", "--check", "--weight_only", "-l", "greatcircle").output
    assert 1e-4 < float(output.split("mean relative error is ")[1].split(",")[0]) < 1e-2
    assert float(output.split("its integral is ")[1].split()[0]) < 1e-13
    with netCDF4.Dataset(weigh.folder / "w.nc") as file:
        assert set(file.variables) == {"row", "col", "S"}
