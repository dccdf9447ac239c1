"""A model on any type of BMI grid, over 0..120 by 0..60, cut into strips with ghosts.

Its input file is "NAME TYPE LOCATION NX NY FIRST_RANK RANKS". A ghost's output is poison, and `own` is 0 there.
At its end each rank saves the input of all its places, with their numbers in the whole grid.
"""

import os

import numpy as np


def field(x, y):
    return 2 + np.sin(x / 25) * np.cos(y / 17)


class Gridded:
    def initialize(self, file):
        self.name, self.kind, self.location, *numbers = file.split()
        nx, ny, first_rank, ranks = map(int, numbers)
        self.part = int(os.environ.get("OMPI_COMM_WORLD_RANK", os.environ.get("PMI_RANK", "0"))) - first_rank
        xs, ys = np.linspace(0, 120, nx), np.linspace(0, 60, ny)
        if self.kind != "uniform_rectilinear":
            xs = 120 * (xs / 120) ** 1.3
        x, y = np.meshgrid(xs, ys)
        if "rectilinear" not in self.kind:
            y = y + 2 * np.sin(x / 9) * np.sin(np.pi * y / 60)
        is_on_faces = self.location == "face"
        width = nx - is_on_faces
        first, end = (width * part // ranks for part in (self.part, self.part + 1))
        columns = np.arange(max(first - 2, 0), min(end + 2, width))
        self.numbers = (np.arange(ny - is_on_faces)[:, None] * width + columns).ravel()
        own = ((self.numbers % width >= first) & (self.numbers % width < end)).astype(float)
        nodes = slice(columns[0], columns[-1] + 1 + is_on_faces)
        self.x, self.y, self.axes = x[:, nodes], y[:, nodes], (xs[nodes], ys)
        corner = np.arange(self.x.size).reshape(self.x.shape)[:-1, :-1].ravel()
        self.faces = corner[:, None] + [0, 1, self.x.shape[1] + 1, self.x.shape[1]]
        places = [axis.ravel()[self.faces].mean(axis=1) if is_on_faces else axis.ravel() for axis in (self.x, self.y)]
        self.exact, self.now = field(*places), 0.0
        output = np.where(own > 0, self.exact, 1e30)
        self.values = {"out": output, "in": output * 0 - 1, "own": own, "west": (places[0] < 60) * 1.0}
        self.values["holed"] = np.where(self.numbers == 0, np.nan, output)

    def update(self):
        self.now += 1

    def finalize(self):
        np.save(f"{self.name}.{self.part}.npy", [self.numbers, self.values["in"], self.exact])

    def __getattr__(self, function):
        if function == "update_until" or not function.startswith("get_"):
            raise AttributeError(function)

        def answer(name=None, *_):
            is_on_axes = self.kind == "rectilinear"
            return {
                "input_var_names": lambda: ("in",),
                "output_var_names": lambda: ("out", "holed"),
                "var_type": lambda: "float64",
                "var_units": lambda: "m",
                "var_itemsize": lambda: 8,
                "var_nbytes": lambda: 8 * len(self.numbers),
                "var_location": lambda: self.location,
                "var_grid": lambda: 0,
                "current_time": lambda: self.now,
                "end_time": lambda: 2,
                "time_step": lambda: 1,
                "time_units": lambda: "s",
                "value": lambda: self.values[name],
                "value_ptr": lambda: self.values[name],
                "grid_type": lambda: self.kind,
                "grid_rank": lambda: 2,
                "grid_size": lambda: self.x.size,
                "grid_node_count": lambda: self.x.size,
                "grid_face_count": lambda: len(self.faces),
                "grid_shape": lambda: np.array(self.x.shape),
                "grid_origin": lambda: np.array([0, self.axes[0][0]]),
                "grid_spacing": lambda: np.array([axis[1] - axis[0] for axis in self.axes[::-1]]),
                "grid_x": lambda: self.axes[0] if is_on_axes else self.x.ravel(),
                "grid_y": lambda: self.axes[1] if is_on_axes else self.y.ravel(),
                "grid_nodes_per_face": lambda: np.full(len(self.faces), 4),
                "grid_face_nodes": lambda: self.faces.ravel(),
            }[function[4:]]()

        return answer

    def set_value(self, name, values):
        if name != "communicator":
            self.values[name][:] = values
