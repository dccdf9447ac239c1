"""<regrid> in a run."""

import re
import shutil
import sys

import netCDF4
import numpy as np
import pytest
from bmi_models import ENVIRONMENT, IDLE, MODELS, item
from flow_fm import install_flow_fm
from grids import Regridder, write_axes, write_file, write_mesh
from mpi_jobs import OPEN_MPI, ROOT
from test_reports import look

KINDS = [
    f"{kind} {location}"
    for kind in ("uniform_rectilinear", "rectilinear", "structured_quadrilateral", "unstructured")
    for location in ("node", "face")
]
FACES = "unstructured face"
CONSERVE = 'method="conserve"'


def gridded(basin, name, kind, size, first=0, ranks=1):
    shutil.copy(MODELS / "gridded.py", basin.model.folder)
    place = f"<process>{first}:{first + ranks - 1}</process><mpiCommunicator>communicator</mpiCommunicator>"
    return basin.add(
        name, f"<inputFile>{name} {kind} {size} {first} {ranks}</inputFile>{IDLE}{place}", "python", "gridded:Gridded"
    )


def pair(basin, source, target, regrid, name="out", size="37 23", **elements):
    gridded(gridded(basin, "a", source, size), "b", target, "19 14")
    return basin.couple("a", "b", item(name, "in", regrid=regrid, **elements)).write("b", "a a_b", "0 1 9")


def received(basin, name="b"):
    """The input of each place, and the exact field there. All copies of a place must agree."""
    parts = sorted(basin.model.folder.glob(f"{name}.*.npy"))
    numbers, values, exact = np.hstack([np.load(part) for part in parts])
    _, first, copies = np.unique(numbers, return_index=True, return_inverse=True)
    np.testing.assert_array_equal(values[first][copies], values)
    for part in parts:
        part.unlink()
    return values[first], exact[first]


@pytest.mark.parametrize("kind", KINDS)
def test_every_type_of_grid_as_source_and_target(basin, kind):
    for source, target, method, error in [
        (kind, FACES, "conserve", 0.04),
        ("rectilinear node", kind, "bilinear", 0.01),
    ]:
        (told,) = pair(basin, source, target, f'method="{method}"').succeed().summary["regridded"]
        values, exact = received(basin)
        assert abs(values - exact).max() < error and told["uncovered_cells"] == told["partly_covered_cells"] == 0
        if method == "conserve":
            assert told["target_integral"] == pytest.approx(told["source_integral"], rel=1e-13)
            assert told["target_integral"] == pytest.approx(
                2 * 7200 + 25 * (1 - np.cos(120 / 25)) * 17 * np.sin(60 / 17), rel=1e-3
            )


def test_loose_points_take_the_nearest_only(basin):
    pair(basin, "points node", "points node", 'method="nearest"').succeed()
    assert abs(np.subtract(*received(basin))).max() < 0.1
    assert "Use a nearest method" in pair(basin, "points node", FACES, 'method="patch"').fail()
    assert "it has points and no cells" in pair(basin, FACES, "points node", CONSERVE).fail()


@pytest.mark.parametrize(
    "source, target",
    [
        (FACES, "rectilinear node"),
        ("uniform_rectilinear node", FACES),
        ("unstructured node", "structured_quadrilateral node"),
    ],
)
def test_any_layout_of_ranks_gives_the_same_field(basin, mpi, source, target):
    methods = ["conserve", "bilinear", "patch", "nearest"] if mpi is OPEN_MPI else ["conserve"]

    def run(source_ranks, target_ranks, first_target, concurrent):
        gridded(basin, "a", source, "37 23", 0, source_ranks)
        for method in methods:
            gridded(basin, method, target, "19 14", first_target, target_ranks)
            regrid = f'method="{method}" sourceMask="own" unmapped="keep"'
            basin.couple("a", method, item("out", "in", regrid=regrid), attributes="unlogged")
        basin.write("a", " ".join(f"a_{method} {method}" for method in methods), "0 1 9")
        basin.model.edit("<parallel>", f'<parallel concurrent="{concurrent}">')
        command = mpi.command(
            max(source_ranks, first_target + target_ranks), "--summary", "summary.json", "dimr_config.xml"
        )
        outcome = basin.model.execute(command, OMP_NUM_THREADS="1", **ENVIRONMENT)
        assert outcome.status == 0, outcome.output
        return np.array([received(basin, method)[0] for method in methods]), [
            value for value in basin.summary()["regridded"][0].values() if not isinstance(value, str)
        ]

    alone, told = run(1, 1, 0, "false")
    assert (alone > 0).mean() > 0.7 and alone.max() < 3.1
    for layout in (2, 3, 1, "true"), (4, 2, 0, "false"):
        fields, figures = run(*layout)
        assert abs(fields - alone).max() < 1e-13 and figures == pytest.approx(told, rel=1e-13)


def test_an_uncovered_cell_is_an_error_or_keeps_its_value(basin):
    masked = f'{CONSERVE} sourceMask="west"'
    assert re.search(
        r'"in" of "b", cell \d+ of 234 at \(.*\), and \d+ more, is not covered',
        pair(basin, FACES, FACES, masked).fail(),
    )
    outcome = pair(basin, FACES, FACES, masked + ' unmapped="keep"', size="36 23").succeed("--report", "report.html")
    (told,), (values, exact) = outcome.summary["regridded"], received(basin)
    assert (values == -1).sum() == told["uncovered_cells"] == np.isnan(basin.logged("a_b")[0][0]).sum() > 50
    assert told["partly_covered_cells"] == 13 and "13 cells of" in outcome.output and (values != 0).all()
    assert f"{told['uncovered_cells']} cells uncovered, 13 covered in part" in look(basin.model)["text"]
    pair(basin, FACES, FACES, masked + ' unmapped="keep" normalization="fracarea"', size="36 23").succeed()
    means = received(basin)[0]
    assert abs(means - exact)[values != -1].max() < 0.15 < abs(values - exact)[values != -1].max()
    pair(basin, FACES, FACES, f'{CONSERVE} targetMask="west"').succeed()
    assert 50 < (received(basin)[0] == -1).sum() < 150


def test_a_missing_source_value(basin):
    assert "value 0 of 234 is NaN" in pair(basin, FACES, FACES, CONSERVE, "holed").fail()
    (told,) = pair(basin, FACES, FACES, CONSERVE, "holed", "19 14", missing="keep").succeed().summary["regridded"]
    assert (received(basin)[0] == -1).nonzero()[0].tolist() == [0] and told["missing_results"] == 2
    (told,) = pair(basin, FACES, FACES, CONSERVE, "holed", missing="pass").succeed().summary["regridded"]
    assert told["partly_missing_results"] == 2 and told["target_integral"] == pytest.approx(
        told["source_integral"], rel=1e-13
    )


def test_weights_are_cached_until_something_changes(basin):
    def told(regrid=CONSERVE, size="37 23"):
        output = pair(basin, FACES, FACES, f'{regrid} weights="w.nc"', size=size).run().output
        return [word for word in ("stored the", "using the", "made again", "do not fit") if word in output]

    assert told() == ["stored the"]
    fresh = received(basin)[0]
    assert told() == told("") == ["using the"] and (received(basin)[0] == fresh).all()
    for change in [(CONSERVE, "23 37"), (CONSERVE + ' targetMask="west"', "23 37"), ('method="nearest"',), ()]:
        assert told(*change) == ["stored the", "made again"]
    with netCDF4.Dataset(basin.model.folder / "w.nc", "a") as file:
        del file.dimr_fingerprint, file.dimr_purpose
    foreign = (basin.model.folder / "w.nc").read_bytes()
    assert told() == ["using the"]
    assert (
        told(size="23 37")
        == told(size="9 9")
        == told('method="patch"')
        == told(CONSERVE + ' sourceMask="west"')
        == ["do not fit"]
    )
    assert (basin.model.folder / "w.nc").read_bytes() == foreign


def test_grids_from_files_for_kernels_that_tell_none(basin):
    source, target = write_axes(basin.model.folder / "a.nc", [0, 1, 2], [0, 1], "m"), basin.model.folder / "b.nc"
    write_mesh(
        target, [[x - 0.5, y] for x in range(4) for y in (-0.5, 1.5)], [[n, n + 2, n + 3, n + 1] for n in (0, 2, 4)]
    )

    def write(regrid):
        basin.kernel("plain").kernel("other").couple("plain", "other", item("grid", "array", regrid=regrid))
        return basin.write("plain", "plain_other other")

    assert "tells no grid. Name a grid file" in write(CONSERVE).fail()
    assert "it has 3 values, and" in write(f'{CONSERVE} source="a.nc" target="a.nc"').fail()
    assert 'no grid file "c.nc"' in write(f'{CONSERVE} source="c.nc"').model.inspect("check").output
    Regridder(basin.model)(source, target, "conserve")
    for regrid in (
        f'{CONSERVE} source="a.nc" target="b.nc"',
        'weights="w.nc"',
        f'{CONSERVE} source="a.nc" target="b.nc" weights="w.nc"',
    ):
        assert "made again" not in write(regrid).succeed().output
        assert basin.logged("plain_other")[0].tolist() == [[2.5, 3.5, 4.5]]


@pytest.mark.parametrize("order", ["y x", "x y"])
def test_a_series_in_degrees_meets_a_model(basin, order):
    lons, lats = np.arange(-180, 180, 2.0), np.arange(89, -90, -2.0)
    field = 2 + np.sin(lons / 25) * np.cos(lats / 17)[:, None]
    more = {
        "time": ("time", [0.0, 9], {"units": "s"}),
        "t": (f"time {order}", [field if order == "y x" else field.T] * 2, {}),
    }
    write_axes(basin.model.folder / "t.nc", lons, lats, more=more | {"sea": ("y x", field * 0 + 1, {})})

    def write(regrid):
        gridded(basin.series("a", file="t.nc"), "b", "unstructured node", "19 14")
        return basin.couple("a", "b", item("t", "in", regrid=regrid)).write("b", "a a_b", "0 1 9")

    write('method="patch" sourceMask="sea"').succeed()
    assert abs(np.subtract(*received(basin))).max() < 2e-4
    assert "cannot be mixed" in write('method="patch" coordinates="metres"').fail()


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_mesh_of_flow_fm(basin, ranks):
    folder = basin.model.folder
    install_flow_fm(folder)
    forcing = "[external forcing]\nRainfall = 1\nExtForceFileNew = wind.ext\n"
    for suffix, cells in {"": range(6), "_0000": range(4), "_0001": range(2, 6)}.items():
        (folder / f"m{suffix}.mdu").write_text(f"[geometry]\nNetFile = m{suffix}_net.nc # the grid\n{forcing}")
        parts = {"mesh2d_netelem_globalnr": np.add(cells, 1), "mesh2d_netelem_domain": np.floor_divide(cells, 3)}
        nodes = {f"NetNode_{axis}": ("node", [0.0], {"units": "m"}) for axis in "xy"}
        write_file(folder / f"m{suffix}_net.nc", nodes | {name: ("cell", values, {}) for name, values in parts.items()})
    rain = {"time": ("time", [0.0, 9], {"units": "s"}), "rain": ("time y x", np.tile([1.0, 2, 4], (2, 2, 1)), {})}
    write_axes(folder / "rain.nc", [7.5, 32.5, 57.5], [0, 10], "m", rain)
    write_mesh(
        folder / "thirds.nc",
        [[x, y] for x in (0, 20, 40, 60) for y in (0, 10)],
        [[n, n + 2, n + 3, n + 1] for n in (0, 2, 4)],
    )
    inside = f"<inputFile>m.mdu</inputFile><process>0:{ranks - 1}</process><mpiCommunicator>DFM_COMM_DFMWORLD</mpiCommunicator>"
    basin.add("fm", inside, "deltares", "dflowfm").series("a", file="rain.nc").kernel("plain")
    basin.couple("a", "fm", item("rain", "rain", regrid=CONSERVE))
    basin.couple("fm", "plain", item("s1", "array", regrid=f'{CONSERVE} target="thirds.nc"')).write(
        "fm", "a a_fm fm_plain plain"
    )
    outcome = basin.model.execute(OPEN_MPI.command(2, "dimr_config.xml"), **ENVIRONMENT) if ranks > 1 else basin.run()
    assert outcome.status == 0 and outcome.output.count("warning") == 1, outcome.output
    assert 'the values of "array" of "plain" are taken to be in the order of' in outcome.output
    rains = sorted([float(word) for word in call.split()[1:]] for call in outcome.calls if call.startswith("rain"))
    assert rains == ([[4, 3, 2, 2, 1, 1, -1, -1]] if ranks == 1 else [[2, 2, 1, 1, -1, -1], [4, 3, 2, 2, -1, -1]])
    assert basin.logged("fm_plain")[0].tolist() == [[0.5, 2.5, 4.5]]
    if ranks == 1:
        basin.model.edit("<targetName>rain", "<targetName>wx")
        assert "on neither the 8 cells nor the nodes" in basin.fail()


def test_the_storm_example_conserves_its_rain(basin):
    shutil.copytree(
        ROOT / "examples/storm", basin.model.folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.nc")
    )
    assert basin.model.execute([sys.executable, "write_rain.py"]).status == 0
    outcome = basin.succeed("--report", "report.html")
    counted, (balance,) = float(re.search(r"catchment: (\S+) m3", outcome.output)[1]), outcome.summary["balances"]
    assert [balance["left_source"], balance["reached_target"]] == pytest.approx([counted] * 2, rel=1e-12)
    assert (
        "warning" not in outcome.output and (basin.model.folder / "report.html").read_text().count('class="map"') == 2
    )
    drained = float(re.search(r"of which (\d+) m3", outcome.output)[1])
    with netCDF4.Dataset(basin.model.folder / "stored.nc") as results:
        assert results["stored"][-1].sum() == pytest.approx(counted - drained, abs=1)
        assert results[results["stored"].grid_mapping].EPSG_code == "EPSG:28992"
    script = """
import netCDF4, numpy as np, pyproj
from catchment import mesh
x, y, faces = mesh()
depth = netCDF4.Dataset("rain.nc")["rain"][:-1].sum(axis=0) / 12 / 1000
shares = np.random.default_rng(1).dirichlet([1, 1, 1], 4000)
lon, lat = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform(x, y)
rows, columns = (np.rint((it[faces] @ shares.T - first) * 100).astype(int) for it, first in ((lat, 50.75), (lon, 5.6)))
sampled = depth[rows, columns].mean(axis=1)
print(sampled @ abs(np.linalg.det(np.stack([x[faces], y[faces], faces * 0 + 1], -1))) / 2)
"""
    assert float(basin.model.execute([sys.executable, "-c", script]).output) == pytest.approx(counted, rel=1e-3)


@pytest.mark.parametrize(
    "source, target",
    [
        (FACES, "rectilinear node"),
        ("rectilinear node", FACES),
        ("unstructured node", "structured_quadrilateral node"),
        ("structured_quadrilateral face", "unstructured node"),
        ("file", "uniform_rectilinear face"),
    ],
)
def test_the_ranks_of_a_large_target_make_the_weights_of_one_process(basin, source, target):
    methods = ["conserve", "conserve2nd", "bilinear", "patch", "nearest"]
    methods = methods if source == FACES else ["conserve", "bilinear"]
    crs = "+proj=laea +lon_0=5 +lat_0=52 +ellps=WGS84"
    lon, lat = 5 + np.linspace(-1, 16, 300) * 1e-4, 52 + np.linspace(-1, 7, 180) * 1e-4
    rain = ("time y x", np.random.default_rng(1).uniform(1, 3, (2, 180, 300)), {"units": "m"})
    write_axes(basin.model.folder / "a.nc", lon, lat, more={"out": rain, "time": ("time", [0.0, 2], {"units": "s"})})

    def run(source_ranks, target_ranks):
        if source == "file":
            basin.series("a", file="a.nc")
        else:
            gridded(basin, "a", source, "301 167", 0, source_ranks)
        for method in methods:
            gridded(basin, method, target, "61 23", 0, target_ranks)
            more = f'targetCrs="{crs}" pole="none"' if source == "file" else 'sourceMask="own"'
            regrid = f'method="{method}" {more} unmapped="keep"'
            basin.couple("a", method, item("out", "in", regrid=regrid), attributes="unlogged")
        basin.write("a", " ".join(f"a_{method} {method}" for method in methods), "0 1 9")
        command = OPEN_MPI.command(
            max(source_ranks, target_ranks), "-d", "1", "--summary", "summary.json", "dimr_config.xml"
        )
        outcome = basin.model.execute(command, OMP_NUM_THREADS="1", **ENVIRONMENT)
        assert outcome.status == 0, outcome.output
        assert outcome.output.count("the ranks of the target have made") == len(methods) * (target_ranks > 1)
        figures = [
            value or 0 for it in basin.summary()["regridded"] for value in it.values() if not isinstance(value, str)
        ]
        return np.array([received(basin, method)[0] for method in methods]), figures

    (alone, told), (shared, figures) = run(1, 1), run(3, 4)
    assert (alone > 0).mean() > 0.7 and abs(shared - alone).max() < 1e-12 and figures == pytest.approx(told, rel=1e-12)


@pytest.mark.parametrize("how", ["nearest", "idw", "creep"])
def test_extrapolation_fills_what_a_mask_leaves_open(basin, how):
    pair(basin, FACES, FACES, f'method="bilinear" sourceMask="west" extrapolate="{how}"').succeed()
    values, exact = received(basin)
    assert 1 <= values.min() and values.max() <= 3 and np.median(abs(values - exact)) < 0.05
    assert "would not conserve" in pair(basin, FACES, FACES, f'{CONSERVE} extrapolate="{how}"').fail()


def test_a_missing_value_does_not_enter_a_gradient(basin):
    pair(basin, FACES, FACES, 'method="conserve2nd"', "holed", missing="keep").succeed()
    values, exact = received(basin)
    assert values[0] == -1 and abs(values - exact)[values > 0].max() < 0.02
