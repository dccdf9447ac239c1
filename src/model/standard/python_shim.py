"""Runs inside the process, and serves the calls of python.rs to BMI classes."""

import contextlib
import ctypes
import importlib
import sys
import traceback
from typing import Any

TEXT_BYTES = 2048
DONE, ABSENT, FAILED = range(3)
TIMES = {"get_current_time", "get_start_time", "get_end_time", "get_time_step"}
TEXTS = {"get_component_name", "get_time_units", "get_var_type", "get_var_units", "get_var_location", "get_grid_type"}
GRID_COUNTS = {"get_grid_rank", "get_grid_size", "get_grid_node_count", "get_grid_edge_count", "get_grid_face_count"}


def write_text(address: int, text: str, room: int = TEXT_BYTES) -> None:
    encoded = text.encode(errors="replace")[-(room - 1) :] + b"\0"
    ctypes.memmove(address, encoded, len(encoded))


def resolve(reference: str) -> Any:
    module, _, path = reference.partition(":")
    found = importlib.import_module(module.strip())
    for name in path.strip().split("."):
        found = getattr(found, name)
    return found


class Model:
    def __init__(self, reference: str, wrapper: str, *folders: str) -> None:
        self.numpy = importlib.import_module("numpy")
        sys.path[:0] = [folder for folder in folders if folder not in sys.path]
        self.make = resolve(wrapper)(resolve(reference)) if wrapper else resolve(reference)
        self.instance: Any = None
        self.lent: dict[str, Any] = {}

    def method(self, name: str) -> Any:
        if not hasattr(self.instance, name):
            raise NotImplementedError
        return getattr(self.instance, name)

    def view(self, address: int, count: int, kind: str) -> Any:
        size = count * self.numpy.dtype(kind).itemsize
        return self.numpy.frombuffer((ctypes.c_char * size).from_address(address), kind)

    def fill(self, function: str, subject: str | int, out: Any) -> None:
        """Some models fill `out`, some return the values, and some do not take `out`."""
        try:
            returned = self.method(function)(subject, out)
        except TypeError:
            if not function.startswith("get_grid"):
                raise
            returned = self.method(function)(subject)
        if returned is not None and returned is not out:
            out[:] = self.numpy.asarray(returned).reshape(out.shape)

    def lend(self, name: str, count: int, kind: str) -> int:
        array = self.method("get_value_ptr")(name)
        is_array = isinstance(array, self.numpy.ndarray) and array.flags.c_contiguous
        if not (is_array and array.dtype == kind and array.size == count):
            raise NotImplementedError
        self.lent[name] = array
        return int(array.ctypes.data)

    def assign(self, name: str, values: Any) -> None:
        try:
            self.method("set_value")(name, values)
        except (ValueError, TypeError):
            if values.size != 1:
                raise
            self.method("set_value")(name, values.reshape(()))

    def serve(self, function: str, name: str, grid: int, data: int, count: int, kind: str) -> None:
        subject = [grid] if function.startswith("get_grid") else [name] if function.startswith("get_var") else []
        if function == "create":
            self.instance = self.make()
        elif function == "initialize":
            self.method(function)(*[name] if name else self.without_file())
        elif function in ("update", "finalize"):
            self.method(function)()
        elif function == "update_until":
            self.method(function)(ctypes.c_double.from_address(data).value)
        elif function in TIMES:
            time = self.method(function)()
            ctypes.c_double.from_address(data).value = float("nan" if time is None else time)
        elif function in TEXTS:
            text = self.method(function)(*subject)
            write_text(data, "" if text is None else str(text))
        elif function.endswith("_item_count"):
            ctypes.c_int.from_address(data).value = len(self.method(function.replace("item_count", "var_names"))())
        elif function.endswith("_var_names"):
            for address, text in zip((ctypes.c_void_p * count).from_address(data), sorted(self.method(function)())):
                write_text(address, str(text))
        elif function == "get_value_ptr":
            ctypes.c_void_p.from_address(data).value = self.lend(name, count, kind)
        elif function == "set_value":
            # The model may keep what it gets.
            self.assign(name, self.view(data, count, kind).copy())
        elif function.startswith("get_var") or function in GRID_COUNTS:
            number = self.method(function)(*subject)
            if number is None:
                raise NotImplementedError
            self.view(data, 1, "i4")[0] = int(number)
        else:
            self.fill(function, name if function == "get_value" else grid, self.view(data, count, kind))

    def without_file(self) -> list[str]:
        parameters = importlib.import_module("inspect").signature(self.instance.initialize).parameters.values()
        return [""] * any(each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD for each in parameters)


MODELS: dict[int, Model] = {}


def call(key: int, function: bytes, name: bytes, grid: int, data: int, count: int, kind: bytes, error: int) -> int:
    try:
        if function == b"load":
            MODELS[key] = Model(*name.decode().split("\n"))
        elif function == b"unload":
            MODELS.pop(key, None)
        else:
            MODELS[key].serve(function.decode(), name.decode(), grid, data, count, kind.decode())
        return DONE
    except BaseException as raised:  # noqa: BLE001
        is_query = function.startswith(b"get_") or function == b"update_until"
        if isinstance(raised, NotImplementedError) and is_query:
            return ABSENT
        frames = raised.__traceback__
        while frames and frames.tb_frame.f_globals is globals():
            frames = frames.tb_next
        write_text(error, "".join(traceback.format_exception(type(raised), raised, frames)), 4 * TEXT_BYTES)
        return FAILED
    finally:
        # An interpreter that we started is never shut down, which is when it would flush.
        if function in (b"initialize", b"update", b"update_until", b"finalize"):
            with contextlib.suppress(Exception):
                sys.stdout.flush()


TEXT, ADDRESS, SIZE = ctypes.c_char_p, ctypes.c_void_p, ctypes.c_size_t
ENTRY = ctypes.CFUNCTYPE(ctypes.c_int, SIZE, TEXT, TEXT, ctypes.c_int, ADDRESS, SIZE, TEXT, ADDRESS)(call)


def publish(address: int) -> None:
    ctypes.c_void_p.from_address(address).value = ctypes.cast(ENTRY, ctypes.c_void_p).value
