"""dimr-run weights and dimr-run regrid, on grids that are made here."""

import netCDF4
import numpy as np
import pytest
from conftest import PROGRAM
from grids import Regridder, on_sphere, random_plane, random_sphere, write_axes, write_file, write_mesh, write_points

SQUARE = [[0, 0], [2, 0], [2, 2], [0, 2]]
LONS, LATS = np.arange(15, 360, 30), np.arange(-75, 90, 30)


@pytest.fixture
def weigh(model):
    return Regridder(model)


def assert_conserves(made, dice, area):
    values = dice.uniform(1, 2, len(made.area_a))
    assert (made.matrix @ values) @ made.area_b == pytest.approx(values @ made.area_a, rel=1e-12)
    assert [made.area_a.sum(), made.area_b.sum()] == pytest.approx([area] * 2, rel=1e-12)
    assert abs(made.frac_a - 1).max() < 1e-10 and abs(made.matrix.sum(axis=1) - 1).max() < 1e-10 and made.S.min() > 0


@pytest.mark.parametrize("seed", range(12))
def test_conserve_keeps_the_integral(weigh, seed):
    dice = np.random.default_rng(seed)
    counts, origin = dice.integers([3, 20], [40, 900])[:: dice.choice([1, -1])], dice.choice([0, 5e6], 2)
    planes = [
        write_mesh(weigh.folder / f"{n}.nc", *random_plane(dice, count, origin)) for n, count in enumerate(counts)
    ]
    assert_conserves(weigh(*planes, "conserve"), dice, 1e6)
    spheres = [
        write_mesh(weigh.folder / f"{n}.nc", *random_sphere(dice, count + 40, seed >> n & 1), "degrees")
        for n, count in enumerate(counts)
    ]
    assert_conserves(weigh(*spheres, "conserve"), dice, 4 * np.pi)
    regular = write_axes(
        weigh.folder / "regular.nc", np.arange(-180, 180, 7.5) + dice.random(), np.arange(87.5, -90, -5)
    )
    assert_conserves(weigh(*[regular, spheres[0]][:: dice.choice([1, -1])], "conserve"), dice, 4 * np.pi)


@pytest.mark.parametrize("centre", [(180, 0), (33, 52), (0, 89.99)])
def test_cells_of_a_metre_on_the_sphere_are_conserved_too(weigh, centre):
    dice = np.random.default_rng(1)
    meshes = [random_plane(dice, count) for count in (50, 300)]
    files = [
        write_mesh(weigh.folder / f"{n}.nc", (nodes - 500) * 1e-7 + centre, faces, "degrees")
        for n, (nodes, faces) in enumerate(meshes)
    ]
    made = weigh(*files, "conserve", "-i")
    assert (made.matrix.sum(axis=1) @ made.area_b) == pytest.approx(made.area_a @ made.frac_a, rel=1e-12)
    assert made.area_a @ made.frac_a == pytest.approx(made.area_a.sum(), rel=1e-7)


def test_the_overlaps_of_concave_cells_are_exact(weigh):
    hook = write_mesh(
        weigh.folder / "a.nc", [[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]], [range(8)]
    )
    bands = write_axes(weigh.folder / "b.nc", [1, 3], [1, 3], "m")
    assert weigh(hook, bands, "conserve").matrix.toarray().ravel() == pytest.approx(np.array([3, 2, 1, 1]) / 4)
    assert weigh(bands, hook, "conserve").matrix.toarray().ravel() == pytest.approx(np.array([3, 2, 1, 1]) / 7)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method, degree", [("bilinear", 1), ("patch", 2)])
def test_a_polynomial_is_reproduced_on_the_plane(weigh, seed, method, degree):
    dice = np.random.default_rng(seed)
    factors = dice.normal(size=(3, 3)) * (np.add.outer(range(3), range(3)) <= degree)
    targets = write_points(weigh.folder / "b.nc", dice.uniform(0, 1000, (500, 2)))
    mesh = write_mesh(weigh.folder / "a.nc", *random_plane(dice, 400))
    axes = write_axes(weigh.folder / "c.nc", *[np.sort([0, 1000, *dice.uniform(0, 1000, 9)]) for _ in "xy"], "m")
    for source, flags, least in [(mesh, ["--src_loc", "corner"], 500), (mesh, ["-i"], 420), (axes, [], 500)]:
        made = weigh(source, targets, method, *flags)
        given, exact = (
            np.polynomial.polynomial.polyval2d(x / 1000, y / 1000, factors)
            for x, y in ((made.xc_a, made.yc_a), (made.xc_b, made.yc_b))
        )
        assert made.mapped.sum() >= least and abs(made.matrix @ given - exact)[made.mapped].max() < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_patch_beats_bilinear_on_the_sphere(weigh, seed):
    dice = np.random.default_rng(seed)
    source = weigh.folder / "a.nc"
    if seed == 0:
        write_axes(source, np.arange(0, 360, 5), np.arange(-87.5, 90, 5))
    else:
        write_mesh(source, *random_sphere(dice, 2000, seed == 1), "degrees")
    targets = write_points(weigh.folder / "b.nc", [*random_sphere(dice, 1000)[0], [0, -90]], "degrees")

    def error(method):
        made = weigh(source, targets, method, *["--src_loc", "corner"] * (seed == 2))
        given, exact = (
            np.sin(on_sphere(*place) @ [2, 1, 1.5]) for place in ((made.xc_a, made.yc_a), (made.xc_b, made.yc_b))
        )
        return np.sqrt(np.mean((made.matrix @ given - exact) ** 2))

    assert error("patch") < 0.5 * error("bilinear") < 0.01


def test_the_poles(weigh):
    source = write_axes(weigh.folder / "a.nc", LONS, LATS)
    targets = write_points(weigh.folder / "b.nc", [[0, 90], [20, 89], [0, 0]], "degrees")

    def top_row(pole):
        return weigh(source, targets, "bilinear", "-p", pole).matrix.toarray()[:, -12:]

    assert top_row("all")[0] == pytest.approx([1 / 12] * 12)
    assert np.flatnonzero(top_row("4")[1]).tolist() == [0, 1, 2, 11]
    teeth = top_row("teeth")[1]
    assert np.count_nonzero(teeth) <= 3 and np.cross(
        teeth @ on_sphere(LONS, LONS * 0 + 75), on_sphere(20, 89)
    ) == pytest.approx([0] * 3)
    assert weigh(source, targets, "bilinear", "-p", "none", "-i").mapped.tolist() == [False, False, True]
    assert not weigh(source, targets, "bilinear", "-r", "-i").mapped.any()
    assert "cell 1 of 3 at (0, 90), and 1 more, is not covered" in weigh.refuse(source, targets, "-p", "none")
    assert "its rows have 12 points" in weigh.refuse(source, targets, "-p", "13")


def test_rows_that_do_not_go_round_are_regional(weigh):
    source = write_axes(weigh.folder / "a.nc", [0, 10, 20, 30], [0, 10])
    made = weigh(source, write_points(weigh.folder / "b.nc", [[5, 5], [200, 5], [5, 50]], "degrees"), "bilinear", "-i")
    assert made.mapped.tolist() == [True, False, False] and "taken as regional" in weigh.outcome.output


def test_both_nearest_methods(weigh):
    few, many = (
        write_points(weigh.folder / "a.nc", [[0, 0], [10, 0], [99, 0]]),
        write_points(weigh.folder / "b.nc", [[1, 0], [4, 0], [6, 0]]),
    )
    assert weigh(few, many, "neareststod").matrix.toarray().tolist() == [[1, 0, 0], [1, 0, 0], [0, 1, 0]]
    assert weigh(many, few, "nearestdtos").matrix.toarray().tolist() == [[1, 1, 0], [0, 0, 1], [0, 0, 0]]


def halves(weigh, **options):
    """Four cells, of which the first has no value, and two that each cover a column of them."""
    field = {"t": ("time y x", [[[-9.0, 2], [4, 8]], [[1, 2], [4, 8]]], {"_FillValue": -9.0})}
    source = write_axes(weigh.folder / "a.nc", [0.5, 1.5], [0.5, 1.5], "m", field, **options)
    return source, write_mesh(
        weigh.folder / "b.nc", [*SQUARE, [1, 0], [1, 2], [3, 0]], [[0, 4, 5, 3], [4, 1, 2, 5], [1, 6, 2]]
    )


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_masks_and_fractions(weigh, file_format):
    files = halves(weigh, file_format=file_format)
    made = weigh(*files, "conserve", "-i", "--src_missingvalue", "t")
    assert made.matrix.toarray().tolist() == [[0, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0] * 4]
    assert (made.mask_a.tolist(), made.frac_a.tolist(), made.frac_b.tolist()) == (
        [0, 1, 1, 1],
        [0, 1, 1, 1],
        [0.5, 1, 0],
    )
    made = weigh(*files, "conserve", "-i", "--src_missingvalue", "t", "--norm_type", "fracarea")
    assert made.matrix[0, 2] == 1 and made.attributes["normalization"] == "fracarea"
    assert weigh(*files[::-1], "conserve", "--dst_missingvalue", "t").mapped.tolist() == [False, True, True, True]
    assert not weigh(*files, "bilinear", "-i", "--src_missingvalue", "t").mapped.any()


def test_a_missing_value_counts_as_a_masked_cell(weigh):
    files = halves(weigh)
    for flags, first in [(["conserve"], 2), (["conserve", "--norm_type", "fracarea"], 4), (["bilinear"], None)]:
        weigh(*files, *flags, "-i")
        assert weigh.apply("a.nc")["t"][:].tolist() == [[first, 5, None], [2.5, 5, None]]
        assert ("covered only in part in 1 cells" in weigh.outcome.output) == (first == 2)


def write_scrip(path, corners, area):
    x, y = np.radians(corners).transpose(2, 0, 1)
    variables = {"grid_dims": ("grid_rank", [len(x)], {}), "grid_area": ("grid_size", area, {})}
    for name, values in (("lon", x), ("lat", y)):
        variables[f"grid_center_{name}"] = ("grid_size", values.mean(axis=1), {"units": "radians"})
        variables[f"grid_corner_{name}"] = ("grid_size grid_corners", values, {"units": "radians"})
    return write_file(path, variables)


def test_user_areas(weigh):
    source = write_scrip(weigh.folder / "a.nc", [SQUARE, np.add(SQUARE, [2, 0])], [3.0, 5.0])
    target = write_scrip(weigh.folder / "b.nc", [np.multiply(SQUARE, 3) - 1], [2.0])
    made = weigh(source, target, "conserve", "--user_areas")
    assert made.matrix.toarray()[0] == pytest.approx([1.5, 2.5]) and made.area_a.tolist() == [3, 5]
    assert "neither grid file has areas" in weigh.refuse(*halves(weigh), "-m", "conserve", "--user_areas")


def test_kilometres_meet_metres_and_degrees_do_not(weigh):
    source, target = halves(weigh)
    small = write_axes(weigh.folder / "c.nc", [0.0005, 0.0015], [0.0005, 0.0015], "km")
    assert weigh(small, source, "conserve").matrix.toarray() == pytest.approx(np.eye(4))
    assert "cannot be mixed" in weigh.refuse(write_axes(weigh.folder / "d.nc", LONS, LATS), target)


def test_the_tiles_of_a_cubed_sphere_are_not_taken_for_its_axes(weigh):
    file = write_axes(
        weigh.folder / "a.nc",
        [1, 2],
        [1, 2],
        more={"lons": ("tile y x", np.zeros((6, 2, 2)), {"units": "degrees_east"})},
    )
    assert "six tiles" in weigh.refuse(file, file)


def test_a_transposed_mesh_among_several(weigh):
    other = {
        "cf_role": "mesh_topology",
        "node_coordinates": "nx ny",
        "face_node_connectivity": "turned",
        "face_dimension": "two",
    }
    more = {"other": ("", 0, other), "turned": ("three two", [[1, 1], [2, 3], [3, 4]], {"start_index": 1})}
    file = write_mesh(weigh.folder / "a.nc", SQUARE, [range(4)], more=more)
    assert 'several meshes: "mesh", "other"' in weigh.refuse(file, file)
    made = weigh(file, file, "conserve", "-t", "UGRID", "--src_meshname", "other", "--dst_meshname", "mesh")
    assert made.matrix.toarray().tolist() == [[0.5, 0.5]]


@pytest.mark.parametrize(
    "nodes, units, words",
    [
        ([[0, 0], [1, 1], [2, 2], [2, 2]], "m", "(0, 0) (1, 1) (2, 2) (2, 2), is degenerate"),
        ([[0, 0], [2, 2], [2, 0], [0, 2]], "m", "(0, 0) (2, 2) (2, 0) (0, 2), crosses itself"),
        ([[0, 3], [2, -3], [-3, 1], [3, 1], [-2, -3]], "degrees", "crosses itself"),
        ([[0, 0], [2, 0], [2, 95]], "degrees", "(2, 95), is out of range"),
        ([[0, 0], [2, 0], [2, np.nan]], "m", "(2, NaN), is out of range"),
        ([[0, 0], [180, 0], [90, 45]], "degrees", "an edge of 180 degrees"),
    ],
)
def test_a_bad_cell_is_named(weigh, nodes, units, words):
    good = write_mesh(weigh.folder / "good.nc", SQUARE, [range(4)], units)
    bad = write_mesh(weigh.folder / "bad.nc", SQUARE + nodes, [range(4), range(4, 4 + len(nodes))], units)
    for files in ((good, bad), (bad, good)):
        output = weigh.refuse(*files, "-m", "conserve")
        assert "bad.nc: cell 2 of 2, with the corners" in output and words in output
        ignoring = weigh.attempt(*files, "-m", "conserve", "--ignore_degenerate")
        assert (ignoring.status == 0) == ("degenerate" in words or "crosses" in words)
        assert ("cross themselves, and are left out" in ignoring.output) == ("crosses" in words)


@pytest.mark.parametrize(
    "flags, words",
    [
        ("-m conserve -p all", "only --pole none"),
        ("-t SCRIP --src_type UGRID", "disagrees"),
        ("-t SCRIP", 'no variable "grid_center_lon"'),
        ("--64bit_offset --netcdf4", "cannot be used with"),
        ("-m conserve --dst_loc corner", "values on cells"),
        ("--src_missingvalue tt", 'Did you mean "t"'),
        ("-w a.nc", "is an input"),
        ("-i -w absent/w.nc", "cannot write absent/w.nc"),
    ],
)
def test_flags_that_make_no_sense(weigh, flags, words):
    assert words in weigh.refuse(*halves(weigh), *flags.split())


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_a_damaged_file_is_an_error_or_harmless(weigh, file_format):
    dice = np.random.default_rng(7)
    good = write_mesh(weigh.folder / "good.nc", *random_plane(dice, 5), file_format=file_format)
    for attempt in range(60):
        content = bytearray(good.read_bytes())
        if attempt < 10:
            content = content[: dice.integers(len(content) // 2)]
        for place in dice.integers(len(content), size=3 * (attempt >= 10)):
            content[place] = dice.choice([0, 1, 127, 255])
        (weigh.folder / "bad.nc").write_bytes(content)
        command = f"ulimit -v 1000000; exec {PROGRAM} weights -m conserve -i -s bad.nc -d good.nc -w w.nc"
        outcome = weigh.model.execute(["sh", "-c", command])
        assert "panic" not in outcome.output and (
            outcome.status == 0 and attempt >= 10 or outcome.status == 1 and "bad.nc" in outcome.output
        ), outcome.output


@pytest.mark.parametrize("method", ["conserve", "bilinear", "patch", "neareststod"])
def test_any_number_of_threads_writes_the_same_file(weigh, method):
    dice = np.random.default_rng(3)
    files = [write_mesh(weigh.folder / f"{n}.nc", *random_sphere(dice, 5000, n), "degrees") for n in (0, 1)]
    written = set()
    for threads in "1", "7":
        weigh(*files, method, "--threads", threads)
        written.add((weigh.folder / "w.nc").read_bytes())
    assert len(written) == 1


@pytest.mark.parametrize(
    "method, flag, file_format",
    [
        ("conserve", "--no_log", "NETCDF3_CLASSIC"),
        ("bilinear", "--64bit_offset", "NETCDF3_64BIT_OFFSET"),
        ("patch", "--netcdf4", "NETCDF4"),
    ],
)
@pytest.mark.parametrize("is_to_mesh", [False, True])
def test_nco_takes_our_weights_and_gives_our_result(weigh, method, flag, file_format, is_to_mesh):
    dice = np.random.default_rng(4)
    east, north = {"units": "degrees_east"}, {"units": "degrees_north"}
    variables = {
        "lon": ("lon", LONS * 1.0, east),
        "lat": ("lat", LATS * 1.0, north),
        "time": ("time", [0.0, 1], {"units": "days since 2000-1-1"}),
    }
    variables |= {"t": ("time z lat lon", dice.normal(size=(2, 3, 6, 12)), {"units": "K"}), "z": ("z", [1, 5, 9], {})}
    source, target = write_file(weigh.folder / "a.nc", variables), weigh.folder / "b.nc"
    if is_to_mesh:
        write_mesh(target, *random_sphere(dice, 50, True), "degrees")
    else:
        write_axes(target, np.arange(10, 360, 20), np.arange(-80, 90, 20))
    made = weigh(source, target, method, flag)
    nco = weigh.model.execute(["ncks", "--map", "w.nc", "a.nc", "nco.nc"])
    assert made.format == file_format and nco.status == 0 and "WARNING" not in nco.output, nco.output
    with weigh.apply("a.nc") as ours, netCDF4.Dataset(weigh.folder / "nco.nc") as theirs:
        assert ours["t"].dimensions == theirs["t"].dimensions and abs(ours["t"][:] - theirs["t"][:]).max() < 1e-14
        assert ours["z"][:].tolist() == [1, 5, 9] and ours["t"].units == "K" and ours.dimensions["time"].isunlimited()
    again = weigh(weigh.folder / "out.nc", target, "conserve")
    assert abs(again.matrix - np.eye(len(made.xc_b))).max() < 1e-9


def test_regrid_finds_the_grid_in_any_order_of_dimensions_and_unpacks(weigh):
    values = np.arange(24).reshape(2, 3, 4)
    more = {
        "packed": ("x k y", values.astype("i2"), {"scale_factor": 0.5}),
        "stamp": ("k", [2**62 + 1, 2, 3], {"keep_type": 1}),
        "name": ("k", np.array([b"a", b"b", b"c"]), {}),
    }
    source = write_axes(weigh.folder / "a.nc", [0, 1], [0, 1, 2, 3], "m", more, file_format="NETCDF4")
    weigh(source, write_points(weigh.folder / "b.nc", [[1, 0], [0, 2]]), "neareststod")
    with weigh.apply("a.nc") as output:
        assert output["packed"][:].tolist() == (values[[1, 0], :, [0, 2]].T / 2).tolist()
        assert output["stamp"][0] == 2**62 + 1 and output["name"][:].tobytes() == b"abc"
    write_axes(source, [0, 1], [3, 2, 1, 0], "m", more, file_format="NETCDF4")
    flipped = weigh.model.execute([PROGRAM, "regrid", "-w", "w.nc", "a.nc", "flipped.nc"])
    assert flipped.status == 1 and "has cell 1 of 8 at (0, 3)" in flipped.output
