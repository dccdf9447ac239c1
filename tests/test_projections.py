"""Regridding between coordinate systems, against pyproj and shapely."""

import netCDF4
import numpy as np
import pyproj
import pytest
import shapely
from bmi_models import item
from conftest import ROOT
from grids import Regridder, on_sphere, write_axes, write_file, write_mesh, write_points
from scipy.spatial import Delaunay
from test_regrid import CONSERVE, FACES, gridded, received

SYSTEMS = {
    "RD New": 28992, "UTM 31N": 32631, "UTM 56S": 32756, "ETRS89 UTM 32N": 25832, "NAD83 UTM 15N": 26915,
    "British": 27700, "Irish": 29903, "Belgian Lambert": 31370, "Lambert-93": 2154, "Lambert II": 27572,
    "European Lambert": 3034, "Canada Lambert": 3347, "LAEA Europe": 3035, "EASE north": 6931, "Arctic": 3413,
    "Antarctic": 3031, "Long Island, feet": 2263, "California 5, feet": 2229, "Arizona, feet": 2223,
    "Florida, feet": 2236, "Albers USA": 5070, "Albers Australia": 3577, "Swiss LV95": 2056, "Swiss LV03": 21781,
    "Gauss-Krueger 3": 31467, "SWEREF": 3006, "NZTM": 2193, "Web Mercator": 3857, "Singapore": 3414,
}  # fmt: skip


@pytest.fixture
def weigh(model):
    return Regridder(model)


def across(crs, count=7):
    """Longitudes and latitudes across the system's area, and their x and y."""
    west, south, east, north = crs.area_of_use.bounds
    parts = np.linspace(0.02, 0.98, count)
    lon, lat = (it.ravel() for it in np.meshgrid(west + parts * (east - west), south + parts * (north - south)))
    # One datum shift serves the whole area, as it must if cells are to stay joined.
    area = pyproj.aoi.AreaOfInterest(*[(west + east) / 2, (south + north) / 2] * 2)
    transformer = pyproj.transformer.TransformerGroup(4326, crs, always_xy=True, area_of_interest=area).transformers[0]
    return np.c_[lon, lat], np.transpose(transformer.transform(lon, lat))


def distances(weigh, degrees, file, *flags):
    """How far from `degrees` dimr puts the places of a file. Each has a source of four nodes around it."""
    nodes = (degrees[:, None] + 0.02 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])).reshape(-1, 2)
    source = write_mesh(weigh.folder / "a.nc", nodes, np.arange(len(nodes)).reshape(-1, 4), "degrees")
    found = weigh(source, file, "bilinear", "--src_loc", "corner", *flags).matrix @ on_sphere(*nodes.T)
    return 6.4e6 * np.linalg.norm(np.cross(found, on_sphere(*degrees.T)), axis=1)


def with_mapping(path, places, units, mapping):
    variables = {axis: ("n", values, {"units": units}) for axis, values in zip("xy", places.T, strict=True)}
    return write_file(path, variables | {"crs": ("", 0, mapping), "v": ("n", places[:, 0], {"grid_mapping": "crs"})})


@pytest.mark.filterwarnings("ignore:Best transformation")
@pytest.mark.parametrize("name", SYSTEMS)
def test_places_are_within_three_metres_of_those_of_pyproj(weigh, name):
    degrees, places = across(pyproj.CRS(SYSTEMS[name]))
    file = write_points(weigh.folder / "b.nc", places, "")
    assert distances(weigh, degrees, file, "--dst_crs", f"EPSG:{SYSTEMS[name]}").max() < 3
    assert "warning" not in weigh.outcome.output


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("code", [32756, 3034, 3035, 3413, 3031, 5070, 3395, 2263])
def test_every_way_in_which_a_file_tells_its_system(weigh, code):
    crs = pyproj.CRS(code)
    (degrees, places), units = across(crs, 3), "US_survey_foot" if code == 2263 else "m"
    parameters = {name: value for name, value in crs.to_cf().items() if name != "crs_wkt"}
    in_km = parameters | {name: parameters[name] / 1000 for name in ("false_easting", "false_northing")}
    forms = [
        (places, units, parameters),
        (places, units, {"crs_wkt": crs.to_wkt()}),
        (places, "", {"spatial_ref": crs.to_wkt("WKT1_GDAL")}),
        (
            places * crs.axis_info[0].unit_conversion_factor,
            "m",
            {"epsg": code, "grid_mapping_name": "Unknown projected"},
        ),
        (places, units, {"proj4_params": crs.to_proj4()}),
        *[(places / 1000, "km", in_km)] * (units == "m"),
    ]
    for form in forms:
        assert distances(weigh, degrees, with_mapping(weigh.folder / "b.nc", *form)).max() < 3, form[1:]
        source = write_points(weigh.folder / "a.nc", degrees, "degrees")
        with netCDF4.Dataset(source, "a") as file:
            file.createVariable("v", "f8", "n")[:] = 1
        weigh(source, "b.nc", "neareststod")
        with weigh.apply(source) as out:
            mapping = out[out["v"].grid_mapping].__dict__
            back = pyproj.Transformer.from_crs(
                pyproj.CRS(mapping.get("crs_wkt", mapping["proj4_params"])), 4326, always_xy=True
            )
            assert np.transpose(back.transform(out["x"][:], out["y"][:])) == pytest.approx(degrees, abs=1e-4)
            if out["x"].units == "m":
                back = pyproj.Transformer.from_crs(
                    pyproj.CRS.from_cf({k: v for k, v in mapping.items() if k != "crs_wkt"}), 4326, always_xy=True
                )
                assert np.transpose(back.transform(out["x"][:], out["y"][:])) == pytest.approx(degrees, abs=1e-4)


def test_a_radar_with_the_earth_in_kilometres(weigh):
    text = "+proj=stere +lat_0=90 +lon_0=0 +lat_ts=60 +a=6378.137 +b=6356.752 +x_0=0 +y_0=0"
    degrees = np.array([[5.0, 52], [3, 50]])
    places = np.transpose(pyproj.Proj(text)(*degrees.T))
    assert (
        distances(weigh, degrees, with_mapping(weigh.folder / "b.nc", places, "km", {"proj4_params": text})).max() < 1
    )


@pytest.mark.parametrize("method", ["conserve", "conserve2nd"])
def test_era5_rains_on_a_net_in_rd_new(weigh, method):
    dice, lon, lat = np.random.default_rng(5), np.arange(0, 360, 0.25), np.arange(56, 48, -0.25)
    rain = dice.gamma(0.5, 4, (len(lat), len(lon)))
    variables = {
        "longitude": ("longitude", lon.astype("f4"), {"units": "degrees_east"}),
        "latitude": ("latitude", lat.astype("f4"), {"units": "degrees_north"}),
        "tp": ("valid_time latitude longitude", rain[None], {}),
    }
    nodes = dice.uniform([60e3, 400e3], [200e3, 520e3], (300, 2))
    faces = Delaunay(nodes).simplices
    system = {"projected_coordinate_system": ("", 0, {"epsg": 28992, "grid_mapping_name": "Unknown projected"})}
    era5 = write_file(weigh.folder / "era5.nc", variables)
    made = weigh(era5, write_mesh(weigh.folder / "net.nc", nodes, faces, more=system), method)
    assert "warning" not in weigh.outcome.output and abs(made.matrix.sum(axis=1) - 1).max() < 1e-8
    triangles = shapely.polygons(nodes[faces])
    with weigh.apply(era5) as out:
        volume = out["tp"][0] @ shapely.area(triangles)
    assert volume == pytest.approx(rain.ravel() @ (made.area_a * made.frac_a), rel=1e-12)
    to_rd, whole, expected = pyproj.Transformer.from_crs(4326, 28992, always_xy=True), shapely.union_all(triangles), 0
    for row, column in np.ndindex(len(lat), 30):
        box = shapely.segmentize(shapely.box(*np.add([lon[column], lat[row]] * 2, [-0.125] * 2 + [0.125] * 2)), 0.005)
        expected += (
            rain[row, column] * shapely.transform(box, to_rd.transform, interleaved=False).intersection(whole).area
        )
    assert volume == pytest.approx(expected, rel=2e-5)


def test_two_systems_are_never_matched_as_one(weigh):
    axes = np.arange(4) * 1e4 + 69e4, np.arange(4) * 1e4 + 57e5

    def grid(name, mapping):
        return write_axes(weigh.folder / name, *axes, "m", {"crs": ("", 0, mapping)})

    utm31, bare = grid("31.nc", {"epsg": 32631}), write_axes(weigh.folder / "bare.nc", *axes, "m")
    assert "is not covered" in weigh.refuse(utm31, grid("32.nc", {"epsg": 32632}))
    assert "needs a file of datum shifts" in weigh.refuse(utm31, grid("nad27.nc", {"epsg": 26715}))
    for same in "nad27.nc", bare:
        assert weigh(same, same, "conserve").S.tolist() == [1] * 16 and "warning" not in weigh.outcome.output
    assert weigh(utm31, grid("etrs.nc", {"epsg": 25831}), "conserve").S.tolist() == [1] * 16
    weigh(utm31, bare, "conserve")
    assert "are taken to be in one system" in weigh.outcome.output
    weigh(utm31, "32.nc", "conserve", "--dst_crs", "32631")
    assert "says that it is in EPSG:32632, and is taken to be in EPSG:32631" in weigh.outcome.output
    degrees = write_axes(weigh.folder / "degrees.nc", range(10), range(48, 56))
    assert "--src_crs or --dst_crs" in weigh.refuse(degrees, bare)
    weigh(degrees, bare, "conserve", "--dst_crs", "+proj=utm +zone=31 +ellps=intl")
    assert "gives no datum shift" in weigh.outcome.output
    for wrong, words in (
        ("EPSG:1", "is not known"),
        ("4326", "its coordinates are lengths"),
        ("A[" * 99 + "]" * 99, "limit"),
    ):
        assert words in weigh.refuse(degrees, bare, "--dst_crs", wrong)


def test_a_map_reaches_degrees_across_the_pole_and_the_date_line(weigh):
    axis = np.arange(-1e6, 1.01e6, 1e5)
    source = write_axes(weigh.folder / "a.nc", axis, axis, "m")
    target = write_axes(weigh.folder / "b.nc", np.arange(-175, 180, 10), np.arange(71, 90, 2))
    made = weigh(source, target, "conserve", "--src_crs", "EPSG:3413", "-i")
    assert (
        abs(made.frac_a - 1).max() < 1e-9
        and abs(made.frac_b[-36 * 4 :] - 1).max() < 1e-9
        and not made.mapped[:36].any()
    )


def test_stored_weights_are_made_again_for_another_system(basin):
    def run(shift):
        gridded(gridded(basin, "a", FACES, "37 23"), "b", FACES, "19 14")
        systems = [f"+proj=laea +lon_0=5 +lat_0=52 +ellps=WGS84 +x_0={it}" for it in (0, shift)]
        regrid = f'{CONSERVE} weights="w.nc" unmapped="keep" sourceCrs="{systems[0]}" targetCrs="{systems[1]}"'
        output = basin.couple("a", "b", item("out", "in", regrid=regrid)).write("b", "a a_b", "0 1 9").succeed().output
        return output, (received(basin)[0] == -1).sum()

    assert run(0)[1] == 0
    output, unmapped = run(60)
    assert "are made again" in output and unmapped > 100
    assert "using the weights" in run(60)[0]


def test_released_weights_keep_their_system(weigh):
    folder = ROOT / "tests/released/weights-crs"
    (weigh.folder / "w.nc").write_bytes((folder / "weights.nc").read_bytes())
    with weigh.apply(folder / "rain.nc") as out:
        assert out["rain"][:].ravel().tolist() == pytest.approx([2] * 4) and out["crs"].EPSG_code == "EPSG:28992"


@pytest.mark.parametrize("offset", [0, 30e3], ids=["the same system", "another"])
def test_x_and_y_without_a_system_are_checked_against_the_degrees_beside_them(weigh, offset):
    xs, ys = np.arange(100e3, 200e3, 1e4), np.arange(400e3, 500e3, 1e4)
    lon, lat = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform(*np.meshgrid(xs, ys))
    more = {"lon": ("y x", lon, {"units": "degrees_east"}), "lat": ("y x", lat, {"units": "degrees_north"})}
    source = write_axes(weigh.folder / "a.nc", xs + offset, ys, "m", more | {"v": ("y x", np.tile(xs, (10, 1)), {})})
    weigh(
        source, with_mapping(weigh.folder / "b.nc", np.array([[153e3, 444e3]]), "m", {"epsg": 28992}), "bilinear", "-r"
    )
    assert "warning" not in weigh.outcome.output
    with weigh.apply(source) as out:
        assert out["v"][0] == pytest.approx(153e3, abs=1)


def test_the_output_does_not_inherit_the_system_of_the_input(weigh):
    more = {"zone": ("", 0, {"epsg": 32631}), "v": ("y x", np.ones((2, 2)), {})}
    source = write_axes(weigh.folder / "a.nc", [4e5, 6e5], [57e5, 59e5], "m", more)
    weigh(source, write_points(weigh.folder / "b.nc", [[3, 52]], "degrees"), "bilinear")
    with weigh.apply(source) as out:
        assert set(out.variables) == {"v", "lon", "lat"} and "warning" not in weigh.outcome.output
    with netCDF4.Dataset(source, "a") as file:
        file["zone"].epsg = 32632
    weigh.apply(source).close()
    assert "is in EPSG:32632, and the weights take it to be in EPSG:32631" in weigh.outcome.output
