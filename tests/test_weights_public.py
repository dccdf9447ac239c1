"""Public grids, and what ESMF made of them. ../shared/grids/README.md describes each."""

import sys

import netCDF4
import numpy as np
import pytest
from conftest import PROGRAM
from grids import Regridder, on_sphere, write_axes
from mpi_jobs import ROOT
from scipy import sparse

GRIDS = ROOT.parent / "shared/grids"
pytestmark = pytest.mark.skipif(not GRIDS.exists(), reason="no ../shared/grids")
GLOBE = 4 * np.pi


@pytest.fixture
def weigh(model):
    return Regridder(model)


def read(name, *variables):
    with netCDF4.Dataset(GRIDS / name) as file:
        return [np.ma.filled(file[variable][:], -1) for variable in variables]


def reference(name, shape):
    weights, rows, columns = read(
        f"weights/{name}.nc", "regridder_weights", "weight_matrix_rows", "weight_matrix_columns"
    )
    return sparse.csr_array((weights, (rows, columns)), shape)


def latitude_fastest(nx, ny):
    return np.arange(nx * ny).reshape(nx, ny).T.ravel()


@pytest.mark.parametrize(
    "name, cells, area",
    [
        ("scrip/t42", 8192, GLOBE),
        ("scrip/ne4np4_pentagons", 866, GLOBE),
        ("scrip/cs_ne8", 384, GLOBE),
        ("scrip/mpas_oqu240", 7153, 8.797511979),
        ("scrip/antarctic_stereo", 3111, 0.753043970),
        ("scrip/sph_3x3", 10, 0.002740373634),
        ("gridspec/global_1x1", 65160, GLOBE),
        ("gridspec/n96", 27648, GLOBE),
        ("gridspec/sst_1deg", 64800, GLOBE),
        ("gridspec/pop_gx3v7", 11600, 12.456484902),
        ("gridspec/rotated_pole", 8075, None),
        ("gridspec/laea_europe", 225, None),
        ("esmf-mesh/ne4np4", 936, GLOBE),
        ("esmf-mesh/sph_3x3", 10, 0.002740373634),
        ("esmf-mesh/cart_3x3", 10, 9),
        ("esmf-mesh/polybreak_0based", 11, 0.002740373634),
        ("ugrid/c4", 96, GLOBE),
        ("ugrid/c12", 864, GLOBE),
        ("ugrid/overlap_rll10_ne4", 856, GLOBE),
        ("ugrid/sph_3x3", 10, 0.002740373634),
        ("ugrid/four_hexagons", 4, None),
        ("ugrid/elevation_nl", 5248, 4.216947894e10),
        ("dflowfm/hex7_net", 810, 2798400),
        ("dflowfm/magdalena_1d2d_net", 2556, 7.975e9),
        ("dflowfm/sfertrian_net", 2950, 5.965089119e-4),
        ("dflowfm/tfl_net", 780, 130),
    ],
)
def test_a_grid_has_its_cells_and_area_and_maps_onto_itself(weigh, name, cells, area):
    made = weigh(GRIDS / f"{name}.nc", GRIDS / f"{name}.nc", "conserve")
    assert len(made.area_a) == cells and (area is None or made.area_a.sum() == pytest.approx(area, rel=1e-9))
    assert abs(made.matrix - sparse.diags_array(made.mask_a.astype(float))).max() < 1e-6
    assert ("edges are derived" in weigh.outcome.output) == (name in ("gridspec/sst_1deg", "gridspec/rotated_pole"))


def test_a_net_without_cells_is_explained(weigh):
    assert "nodes and links, but no cells" in weigh.refuse(*[GRIDS / "dflowfm/links_only_net.nc"] * 2)


def test_a_rotated_pole_gives_the_true_coordinates(weigh):
    name = "gridspec/rotated_pole.nc"
    made = weigh(GRIDS / name, GRIDS / name, "neareststod", "--src_coordinates", "rlon,rlat")
    assert abs(on_sphere(made.xc_a, made.yc_a) - on_sphere(made.xc_b, made.yc_b)).max() < 1e-5


def test_reference_1_conserve_from_a_cubed_sphere(weigh):
    ours = weigh(GRIDS / "ugrid/c4.nc", GRIDS / "gridspec/n96.nc", "conserve").matrix
    theirs = reference("conserve_c4_to_n96", ours.shape)[
        np.roll(latitude_fastest(192, 144).reshape(144, 192), 96, 1).ravel()
    ]
    assert abs(ours - theirs).max() < 1e-12 and ours.nnz == 29472


def test_reference_2_conserve_from_cells_of_120_degrees(weigh):
    file = GRIDS / "weights/conserve_3x4_to_mesh30.nc"
    ours = weigh(file, file, "conserve", "--src_type", "GRIDSPEC", "--dst_type", "UGRID").matrix
    assert abs(ours - reference(file.stem, ours.shape)[:, latitude_fastest(3, 4)]).max() < 1e-13


def test_reference_3_nearest(weigh):
    made = weigh(GRIDS / "gridspec/n96.nc", GRIDS / "ugrid/c12.nc", "neareststod")
    theirs = reference("nearest_n96_to_c12", made.matrix.shape)[:, latitude_fastest(192, 144)]
    points, targets = on_sphere(made.xc_a, made.yc_a), on_sphere(made.xc_b, made.yc_b)
    gaps = [np.linalg.norm(matrix @ points - targets, axis=1) for matrix in (made.matrix, theirs)]
    assert abs(gaps[0] - gaps[1]).max() < 1e-12 and (made.S == 1).all() and (made.matrix * theirs).sum() >= 816


def test_reference_4_bilinear_from_a_periodic_grid(weigh):
    (theirs,) = read("weights/bilinear_sst_to_mpas.nc", "SST")
    ours = weigh(GRIDS / "gridspec/sst_1deg.nc", GRIDS / "scrip/mpas_oqu240.nc", "bilinear").matrix
    assert abs(ours @ read("gridspec/sst_1deg.nc", "SST")[0].ravel() - theirs.ravel()).max() < 1e-11


def test_reference_5_bilinear_from_a_mesh(weigh):
    weigh(GRIDS / "scrip/mpas_oqu240.nc", GRIDS / "scrip/antarctic_stereo.nc", "bilinear", "-r", "-i")
    output = weigh.apply(GRIDS / "weights/input_mpas_fields.nc")
    for name in ("timeMonthly_avg_ssh", "timeMonthly_avg_tThreshMLD"):
        with netCDF4.Dataset(GRIDS / "weights/bilinear_mpas_to_stereo.nc") as file:
            ours, theirs = output[name][:], np.ma.masked_less(np.ma.masked_invalid(file[name][:]), -1e30)
        assert ours.count() == 1536 and (ours.mask == theirs.mask).all() and abs(ours - theirs).max() < 1e-10


def test_reference_6_bilinear_from_a_regional_curvilinear_grid(weigh):
    target = write_axes(weigh.folder / "b.nc", np.arange(-179, 180, 2), np.arange(-89, 90, 2))
    made = weigh(GRIDS / "scrip/antarctic_stereo.nc", target, "bilinear", "--src_regional", "-i")
    with netCDF4.Dataset(GRIDS / "weights/bilinear_stereo_to_2deg.nc") as file:
        theirs = np.ma.filled(file["complicated"][0, :, :, 0], np.nan).ravel()
    assert made.mapped.sum() == 2480 and (made.mapped == ~np.isnan(theirs)).all()
    assert np.nanmax(abs(made.matrix @ made.yc_a - theirs)) < 1e-7


@pytest.mark.parametrize(
    "name, flags",
    [
        ("scrip/t42", []),
        ("gridspec/pop_gx3v7", []),
        ("gridspec/global_1x1", []),
        ("scrip/ne4np4_pentagons", []),
        ("esmf-mesh/ne4np4", ["--src_loc", "corner"]),
        ("ugrid/overlap_rll10_ne4", []),
    ],
)
@pytest.mark.parametrize("method", ["bilinear", "patch"])
def test_a_global_grid_interpolates_everywhere(weigh, name, flags, method):
    made = weigh(GRIDS / f"{name}.nc", GRIDS / "scrip/t42.nc", method, *flags)
    height = [on_sphere(*place) @ [0.6, 0, 0.8] for place in ((made.xc_a, made.yc_a), (made.xc_b, made.yc_b))]
    assert abs(made.matrix.sum(axis=1) - 1).max() < 1e-12 and abs(made.matrix @ height[0] - height[1]).max() < 0.03


def test_the_complete_weight_files_of_esmf(weigh):
    outcome = weigh.model.execute([sys.executable, GRIDS / "compare", "--runner", PROGRAM])
    assert [line.split(":")[0] for line in outcome.output.splitlines()] == ["dwaves.nc", "17 passed, 1 failed"]


def test_on_the_small_cells_of_d_waves_esmf_stops_short(weigh):
    """ESMF ends its iteration when it is within 1e-10 radians of the destination, which there is 1e-5 of a cell."""
    made = weigh(*(GRIDS / f"esmf-8.0.1/dwaves_{name}.nc" for name in ("flow", "wave")), "bilinear", "-i")
    weights, rows, columns = read("esmf-8.0.1/dwaves.nc", "S", "row", "col")
    theirs = sparse.csr_array((weights, (rows - 1, columns - 1)), made.matrix.shape)
    sources, destinations = on_sphere(made.xc_a, made.yc_a), on_sphere(made.xc_b, made.yc_b)
    own_miss, their_miss = (
        np.linalg.norm(np.cross(it @ sources, destinations), axis=1).max() for it in (made.matrix, theirs)
    )
    assert own_miss < 1e-15 and 9e-11 < their_miss < 1e-10 and abs(theirs - made.matrix).max() < 1e-5


def test_an_old_net_file_names_a_system_for_its_metres_and_one_for_its_degrees(weigh):
    made = weigh(GRIDS / "gridspec/global_1x1.nc", GRIDS / "dflowfm/tfl_net.nc", "bilinear")
    assert made.attributes["dst_crs"] == "EPSG:28992"
