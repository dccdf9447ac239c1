"""The BMI class. libdimr only ever sees arrays of the right type and size that are made here."""

import contextlib
import ctypes
import operator
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from bmipy import Bmi
from numpy.typing import ArrayLike, NDArray

from ._instance import DimrError, Instance, c_text

Array = NDArray[Any]


def address(array: Array) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def converted(values: ArrayLike, dtype: str, count: int, what: str) -> Array:
    given = np.asarray(values).ravel()
    if given.size != count:
        raise ValueError(f"{what} takes {count} values, not {given.size}")
    if given.dtype.kind not in "biuf":
        raise TypeError(f"{what} takes numbers, not {given.dtype}")
    with np.errstate(invalid="ignore", over="ignore"):
        result = given.astype(dtype)
    is_lost = np.isinf(result) != np.isinf(given) if result.dtype.kind == "f" else result != given
    if is_lost.any():
        raise ValueError(f"{given[is_lost][0]} does not fit the type of {what}, {dtype}")
    return result


def fill(dest: Array, values: Array, what: str) -> Array:
    dest[...] = converted(values, dest.dtype.name, dest.size, f"the array for {what}").reshape(dest.shape)
    return dest


class CoupledModel(Bmi):
    """The variables of a configuration's `<export>`, and the clock of its master in seconds."""

    def __init__(self, *, isolate: bool | None = None) -> None:
        """With `isolate`, each kernel runs in a process of its own. By default DIMR_ISOLATE decides."""
        self._isolate = isolate
        self._running: Instance | None = None
        # By name: the array of `get_value_ptr`, and what was last put in it. A view of the library's
        # own copy would dangle after `finalize`.
        self._mirrors: dict[str, tuple[Array, Array]] = {}

    @property
    def _run(self) -> Instance:
        if self._running is None:
            raise DimrError("there is no run. Call initialize first")
        return self._running

    def initialize(self, config_file: str | os.PathLike[str]) -> None:
        if self._running is not None:
            raise DimrError("it has been initialized before. Call finalize first")
        path, instance = c_text(os.fsencode(config_file)), Instance()
        try:
            if self._isolate is not None:
                instance.call("set_value", "isolate", ctypes.byref(ctypes.c_int(bool(self._isolate))))
            instance.call("initialize", path)
        except DimrError:
            instance.call("finalize")
            raise
        self._running = instance

    def update(self) -> None:
        with self._syncing_mirrors():
            self._run.call("update")

    def update_until(self, time: float) -> None:
        with self._syncing_mirrors():
            self._run.call("update_until", ctypes.c_double(time))

    def finalize(self) -> None:
        """Ends the run, if there is one. `initialize` may follow."""
        instance, self._running, self._mirrors = self._running, None, {}
        if instance is not None:
            instance.call("finalize")

    @contextlib.contextmanager
    def _syncing_mirrors(self) -> Iterator[None]:
        for name, (mirror, last) in self._mirrors.items():
            if mirror.tobytes() != last.tobytes():
                self.set_value(name, mirror)
        yield
        for name in self._mirrors:
            self._refresh(name, self._values(name))

    def _refresh(self, name: str, values: Array) -> None:
        for array in self._mirrors.get(name, ()):
            array[:] = values

    def get_component_name(self) -> str:
        return "dimr"

    def get_input_item_count(self) -> int:
        return self._run.integer("get_input_item_count")

    def get_output_item_count(self) -> int:
        return self._run.integer("get_output_item_count")

    # bmipy annotates a tuple of any length as a tuple of one.
    def get_input_var_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._run.names("get_input_var_names", self.get_input_item_count())

    def get_output_var_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._run.names("get_output_var_names", self.get_output_item_count())

    def get_var_grid(self, name: str) -> int:
        return self._run.integer("get_var_grid", name)

    def get_var_type(self, name: str) -> str:
        """NumPy's name for it: C's `float` and `int` mean other sizes there."""
        in_c = self._run.text("get_var_type", name)
        kind = "u" if in_c.startswith("unsigned") else {"double": "f", "float": "f", "bool": "b"}.get(in_c, "i")
        return np.dtype(f"{kind}{self.get_var_itemsize(name)}").name

    def get_var_units(self, name: str) -> str:
        return self._run.text("get_var_units", name)

    def get_var_itemsize(self, name: str) -> int:
        return self._run.integer("get_var_itemsize", name)

    def get_var_nbytes(self, name: str) -> int:
        return self._run.integer("get_var_nbytes", name)

    def get_var_location(self, name: str) -> str:
        """`none` for an array without geometry, so that no one asks for its coordinates."""
        is_placed = self.get_grid_type(self.get_var_grid(name)) != "vector"
        return self._run.text("get_var_location", name) if is_placed else "none"

    def get_current_time(self) -> float:
        return self._run.real("get_current_time")

    def get_start_time(self) -> float:
        return self._run.real("get_start_time")

    def get_end_time(self) -> float:
        return self._run.real("get_end_time")

    def get_time_units(self) -> str:
        return self._run.text("get_time_units")

    def get_time_step(self) -> float:
        return self._run.real("get_time_step")

    def _count(self, name: str) -> int:
        return self.get_var_nbytes(name) // self.get_var_itemsize(name)

    def _values(self, name: str) -> Array:
        values = np.zeros(self._count(name), self.get_var_type(name))
        self._run.call("get_value", name, address(values))
        return values

    def get_value(self, name: str, dest: Array) -> Array:
        return fill(dest, self._values(name), name)

    def get_value_ptr(self, name: str) -> Array:
        """An array that follows the model. What is written to an input reaches it at the next update."""
        if name not in self._mirrors:
            values = self._values(name)
            self._mirrors[name] = values, values.copy()
        view = self._mirrors[name][0].view()
        view.flags.writeable = name in self.get_input_var_names()
        return view

    def _indices(self, name: str, inds: ArrayLike) -> Array:
        indices, count = converted(inds, "int64", np.size(inds), "an index"), self._count(name)
        if (outside := indices[(indices < 0) | (indices >= count)]).size:
            raise IndexError(f"the index {outside[0]} is not among the {count} values of {name}, counted from 0")
        return indices

    def get_value_at_indices(self, name: str, dest: Array, inds: ArrayLike) -> Array:
        return fill(dest, self._values(name)[self._indices(name, inds)], name)

    def set_value(self, name: str, src: ArrayLike) -> None:
        values = converted(src, self.get_var_type(name), self._count(name), name)
        self._run.call("set_value", name, address(values))
        self._refresh(name, values)

    def set_value_at_indices(self, name: str, inds: ArrayLike, src: ArrayLike) -> None:
        indices = self._indices(name, inds)
        values = self._mirrors[name][0].copy() if name in self._mirrors else self._values(name)
        values[indices] = converted(src, values.dtype.name, indices.size, f"{name} at these indices")
        self.set_value(name, values)

    def get_grid_rank(self, grid: int) -> int:
        return self._run.integer("get_grid_rank", operator.index(grid))

    def get_grid_size(self, grid: int) -> int:
        return self._run.integer("get_grid_size", operator.index(grid))

    def get_grid_type(self, grid: int) -> str:
        return self._run.text("get_grid_type", operator.index(grid))

    def get_grid_node_count(self, grid: int) -> int:
        return self._run.integer("get_grid_node_count", operator.index(grid))

    def get_grid_edge_count(self, grid: int) -> int:
        return self._run.integer("get_grid_edge_count", operator.index(grid))

    def get_grid_face_count(self, grid: int) -> int:
        return self._run.integer("get_grid_face_count", operator.index(grid))

    def _geometry(self, what: str, grid: int, dtype: str, count: int, dest: Array) -> Array:
        # A Fortran model writes one item even for a count of 0.
        values = np.zeros(count + 1, dtype)
        self._run.call(f"get_grid_{what}", operator.index(grid), address(values))
        return fill(dest, values[:count], f"the {what} of grid {grid}")

    def _coordinates(self, axis: str, grid: int, dest: Array) -> Array:
        kind = self.get_grid_type(grid)
        if kind.endswith("rectilinear"):
            shape = self.get_grid_shape(grid, np.zeros(self.get_grid_rank(grid), int))
            count = dict(zip("xyz", shape[::-1])).get(axis, 0)
        else:
            count = self.get_grid_node_count(grid) if kind == "unstructured" else self.get_grid_size(grid)
        return self._geometry(axis, grid, "float64", count, dest)

    def _corner_count(self, grid: int) -> int:
        return int(self.get_grid_nodes_per_face(grid, np.zeros(self.get_grid_face_count(grid), int)).sum())

    def get_grid_shape(self, grid: int, shape: Array) -> Array:
        return self._geometry("shape", grid, "int32", self.get_grid_rank(grid), shape)

    def get_grid_spacing(self, grid: int, spacing: Array) -> Array:
        return self._geometry("spacing", grid, "float64", self.get_grid_rank(grid), spacing)

    def get_grid_origin(self, grid: int, origin: Array) -> Array:
        return self._geometry("origin", grid, "float64", self.get_grid_rank(grid), origin)

    def get_grid_x(self, grid: int, x: Array) -> Array:
        return self._coordinates("x", grid, x)

    def get_grid_y(self, grid: int, y: Array) -> Array:
        return self._coordinates("y", grid, y)

    def get_grid_z(self, grid: int, z: Array) -> Array:
        return self._coordinates("z", grid, z)

    def get_grid_edge_nodes(self, grid: int, edge_nodes: Array) -> Array:
        return self._geometry("edge_nodes", grid, "int32", 2 * self.get_grid_edge_count(grid), edge_nodes)

    def get_grid_face_edges(self, grid: int, face_edges: Array) -> Array:
        return self._geometry("face_edges", grid, "int32", self._corner_count(grid), face_edges)

    def get_grid_face_nodes(self, grid: int, face_nodes: Array) -> Array:
        return self._geometry("face_nodes", grid, "int32", self._corner_count(grid), face_nodes)

    def get_grid_nodes_per_face(self, grid: int, nodes_per_face: Array) -> Array:
        return self._geometry("nodes_per_face", grid, "int32", self.get_grid_face_count(grid), nodes_per_face)
