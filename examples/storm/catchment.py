"""A catchment of triangles with BMI 2.0. Each stores the rain that falls on it, and drains linearly."""

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Ints = NDArray[np.int32]
RINGS, SPOKES = 9, 40
STEP, RESIDENCE = 900.0, 4 * 3600.0


def mesh() -> tuple[Doubles, Doubles, Ints]:
    """The nodes' x and y in metres of the Dutch national grid, and the nodes of each face."""
    ring, spoke = np.divmod(np.arange(RINGS * SPOKES), SPOKES)
    angle = 2 * np.pi * (spoke + ring / 2) / SPOKES
    radius = (ring + 1) / RINGS * (11_000 + 1800 * np.sin(3 * angle) + 900 * np.cos(5 * angle))
    node, beside = np.arange(RINGS * SPOKES), ring * SPOKES + (spoke + 1) % SPOKES
    hub = np.full(SPOKES, RINGS * SPOKES)
    inner, outer = slice(-SPOKES), slice(SPOKES, None)
    corners = [
        (hub, node[:SPOKES], beside[:SPOKES]),
        (node[inner], node[outer], beside[inner]),
        (beside[inner], node[outer], beside[outer]),
    ]
    faces = np.hstack(corners).T.astype(np.int32)
    return 190_000 + np.append(1.3 * radius * np.cos(angle), 0), 325_000 + np.append(radius * np.sin(angle), 0), faces


class Catchment:
    def initialize(self, file: str) -> None:
        self.x, self.y, self.faces = mesh()
        x, y = self.x[self.faces].T, self.y[self.faces].T
        self.areas = abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])) / 2
        self.rain, self.stored = np.zeros(len(self.faces)), np.zeros(len(self.faces))
        self.now = self.drained = 0.0

    def update(self) -> None:
        self.stored += self.rain * self.areas * STEP
        leaving = self.stored * -np.expm1(-STEP / RESIDENCE)
        self.stored -= leaving
        self.drained += leaving.sum()
        self.now += STEP

    def finalize(self) -> None:
        stored = self.stored.sum()
        print(f"catchment: {stored + self.drained:.6f} m3 of rain, of which {self.drained:.0f} m3 has drained")

    def get_input_var_names(self) -> tuple[str, ...]:
        return ("rain",)

    def get_output_var_names(self) -> tuple[str, ...]:
        return ("stored",)

    def get_var_type(self, name: str) -> str:
        return "float64"

    def get_var_units(self, name: str) -> str:
        return {"rain": "m/s", "stored": "m3"}[name]

    def get_var_itemsize(self, name: str) -> int:
        return self.rain.itemsize

    def get_var_nbytes(self, name: str) -> int:
        return self.rain.nbytes

    def get_value(self, name: str, dest: Doubles) -> Doubles:
        dest[:] = getattr(self, name)
        return dest

    def set_value(self, name: str, values: Doubles) -> None:
        self.rain[:] = values

    def get_current_time(self) -> float:
        return self.now

    def get_time_step(self) -> float:
        return STEP

    def get_time_units(self) -> str:
        return "s"

    def get_var_grid(self, name: str) -> int:
        return 0

    def get_var_location(self, name: str) -> str:
        return "face"

    def get_grid_type(self, grid: int) -> str:
        return "unstructured"

    def get_grid_node_count(self, grid: int) -> int:
        return len(self.x)

    def get_grid_face_count(self, grid: int) -> int:
        return len(self.faces)

    def get_grid_x(self, grid: int, x: Doubles) -> Doubles:
        return self.x

    def get_grid_y(self, grid: int, y: Doubles) -> Doubles:
        return self.y

    def get_grid_nodes_per_face(self, grid: int, counts: Ints) -> Ints:
        return np.full(len(self.faces), 3, np.int32)

    def get_grid_face_nodes(self, grid: int, nodes: Ints) -> Ints:
        return self.faces.ravel()
