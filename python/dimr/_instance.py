"""One `struct Bmi` of libdimr, whose failures become exceptions."""

import ctypes
import functools
import sys
from pathlib import Path
from typing import Any

TEXT_BYTES = 2048
LIBRARY = "dimr_dll.dll" if sys.platform == "win32" else "libdimr.so"

# In the order of the struct.
FUNCTIONS = """
    initialize update update_until finalize
    get_component_name get_input_item_count get_output_item_count get_input_var_names get_output_var_names
    get_var_grid get_var_type get_var_units get_var_itemsize get_var_nbytes get_var_location
    get_current_time get_start_time get_end_time get_time_units get_time_step
    get_value get_value_ptr get_value_at_indices set_value set_value_at_indices
    get_grid_rank get_grid_size get_grid_type get_grid_shape get_grid_spacing get_grid_origin
    get_grid_x get_grid_y get_grid_z get_grid_node_count get_grid_edge_count get_grid_face_count
    get_grid_edge_nodes get_grid_face_edges get_grid_face_nodes get_grid_nodes_per_face
"""


class DimrError(RuntimeError):
    """A configuration is wrong, a kernel has failed, or a call was refused."""


class Table(ctypes.Structure):
    # A prototype without arguments takes any.
    _fields_ = [("data", ctypes.c_void_p), *((name, ctypes.CFUNCTYPE(ctypes.c_int)) for name in FUNCTIONS.split())]


@functools.cache
def library() -> ctypes.CDLL:
    loaded = ctypes.CDLL(str(Path(__file__).with_name(LIBRARY)))
    loaded.dimr_last_error.restype = ctypes.c_char_p
    return loaded


def c_text(text: bytes) -> bytes:
    if b"\0" in text:
        raise ValueError(f"{text!r} has a NUL character")
    return text


class Instance:
    def __init__(self) -> None:
        self.table = Table()
        library().register_bmi(ctypes.byref(self.table))

    def call(self, function: str, *arguments: Any) -> None:
        passed = (c_text(argument.encode()) if isinstance(argument, str) else argument for argument in arguments)
        if getattr(self.table, function)(ctypes.byref(self.table), *passed):
            raise DimrError(library().dimr_last_error().decode(errors="replace"))

    def integer(self, function: str, *about: str | int) -> int:
        answer = ctypes.c_int()
        self.call(function, *about, ctypes.byref(answer))
        return answer.value

    def real(self, function: str) -> float:
        answer = ctypes.c_double()
        self.call(function, ctypes.byref(answer))
        return answer.value

    def text(self, function: str, *about: str | int) -> str:
        answer = ctypes.create_string_buffer(TEXT_BYTES)
        self.call(function, *about, answer)
        return answer.value.decode(errors="replace")

    def names(self, function: str, count: int) -> tuple[str, ...]:
        answers = [ctypes.create_string_buffer(TEXT_BYTES) for _ in range(count)]
        self.call(function, (ctypes.c_void_p * count)(*map(ctypes.addressof, answers)))
        return tuple(answer.value.decode() for answer in answers)
