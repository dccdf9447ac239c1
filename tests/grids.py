"""Grid files to test with, and weights as matrices."""

import netCDF4
import numpy as np
from conftest import PROGRAM
from scipy import sparse
from scipy.spatial import ConvexHull, Delaunay, SphericalVoronoi


def write_file(path, variables, file_format="NETCDF3_CLASSIC"):
    """Each variable is (dimensions, values, attributes)."""
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        for name, (dimensions, values, attributes) in variables.items():
            values, attributes = np.asarray(values), dict(attributes)
            for dimension, size in zip(dimensions.split(), values.shape):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, None if dimension == "time" else size)
            kind = "i4" if values.dtype == int and "keep_type" not in attributes else values.dtype
            variable = file.createVariable(
                name, kind, dimensions.split(), fill_value=attributes.pop("_FillValue", None)
            )
            variable[...] = values
            variable.setncatts(attributes)
    return path


def axis_units(units):
    return [{"units": name} for name in (("degrees_east", "degrees_north") if units == "degrees" else (units, units))]


def write_mesh(path, nodes, faces, units="m", centres=None, more=None, **options):
    table = np.full((len(faces), max(map(len, faces))), -1)
    for row, face in zip(table, faces):
        row[: len(face)] = face
    mesh = {"cf_role": "mesh_topology", "node_coordinates": "nx ny", "face_node_connectivity": "faces"}
    variables = {"mesh": ("", 0, mesh), "faces": ("face corner", table, {"_FillValue": -1})}
    for prefix, dimension, places in [("n", "node", nodes)] + [("c", "face", centres)] * (centres is not None):
        for axis, values, attributes in zip("xy", np.transpose(places), axis_units(units)):
            variables[prefix + axis] = (dimension, values.astype(float), attributes)
    if centres is not None:
        mesh["face_coordinates"] = "cx cy"
    return write_file(path, variables | (more or {}), **options)


def write_axes(path, xs, ys, units="degrees", more=None, **options):
    x, y = axis_units(units)
    return write_file(
        path, {"x": ("x", np.array(xs, float), x), "y": ("y", np.array(ys, float), y)} | (more or {}), **options
    )


def write_points(path, places, units="m"):
    x, y = axis_units(units)
    return write_file(
        path, {"x": ("n", np.array(places, float)[:, 0], x), "y": ("n", np.array(places, float)[:, 1], y)}
    )


def on_sphere(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def in_degrees(points):
    x, y, z = points.T
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T


def merge_pairs(dice, triangles):
    """Joins some neighbours into quadrilaterals, many of them concave, and lists the corners in any way."""
    seen, faces = {}, [list(triangle) for triangle in triangles]
    for index, triangle in enumerate(map(list, triangles)):
        for side in range(3):
            first, second, tip = np.roll(triangle, side)
            other, other_tip = seen.setdefault(frozenset((first, second)), (index, tip))
            if other != index and len(faces[other]) == len(faces[index]) == 3 and dice.random() < 0.3:
                faces[index], faces[other] = [first, tip, second, other_tip], []
    return [face[:: dice.choice([1, -1])] for face in faces if face]


def random_plane(dice, count, origin=(0, 0)):
    """Of a square of 1,000 m."""
    nodes = np.concatenate([[[0, 0], [1000, 0], [1000, 1000], [0, 1000]], dice.uniform(0, 1000, (count, 2))])
    faces = merge_pairs(dice, Delaunay(nodes).simplices)
    return nodes + origin, [face + face[-1:] * (dice.random() < 0.2) for face in faces]


def random_sphere(dice, count, is_voronoi=False):
    points = np.concatenate([dice.normal(size=(count, 3)), [[0, 0, 1], [-1, 0, 0]]])
    points /= np.linalg.norm(points, axis=1)[:, None]
    if not is_voronoi:
        return in_degrees(points), merge_pairs(dice, ConvexHull(points).simplices)
    cells = SphericalVoronoi(points)
    cells.sort_vertices_of_regions()
    return in_degrees(cells.vertices), cells.regions


class Weights:
    def __init__(self, path):
        with netCDF4.Dataset(path) as file:
            self.__dict__ = {name: np.array(variable[:]) for name, variable in file.variables.items()}
            self.attributes, self.format = file.__dict__, file.data_model
        self.matrix = sparse.csr_array((self.S, (self.row - 1, self.col - 1)), (len(self.xc_b), len(self.xc_a)))
        self.mapped = np.diff(self.matrix.indptr) > 0


class Regridder:
    def __init__(self, model):
        self.model, self.folder = model, model.folder

    def attempt(self, source, destination, *flags):
        return self.model.execute([PROGRAM, "weights", "-s", source, "-d", destination, "-w", "w.nc", *flags])

    def __call__(self, source, destination, method, *flags):
        self.outcome = self.attempt(source, destination, "-m", method, *flags)
        assert self.outcome.status == 0, self.outcome.output
        return Weights(self.folder / "w.nc")

    def refuse(self, source, destination, *flags):
        (self.folder / "w.nc").unlink(missing_ok=True)
        outcome = self.attempt(source, destination, *flags)
        assert outcome.status == 1 and "panic" not in outcome.output and not list(self.folder.glob("*w.nc*")), (
            outcome.output
        )
        return outcome.output

    def apply(self, file, *flags):
        self.outcome = self.model.execute([PROGRAM, "regrid", "-w", "w.nc", file, "out.nc", *flags])
        assert self.outcome.status == 0, self.outcome.output
        return netCDF4.Dataset(self.folder / "out.nc")
