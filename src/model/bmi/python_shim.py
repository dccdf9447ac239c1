"""Runs inside the process, and serves the calls of python.rs to BMI classes."""

import atexit
import contextlib
import copy
import ctypes
import gc
import importlib
import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    # interpreter.rs runs that file first, in this module.
    from python_scope import Scope  # noqa: TC004

TEXT_BYTES = 2048
DONE, ABSENT, FAILED = range(3)
TIMES = {"get_current_time", "get_start_time", "get_end_time", "get_time_step"}
TEXTS = {"get_component_name", "get_time_units", "get_var_type", "get_var_units", "get_var_location", "get_grid_type"}
# The calls in which a model does its work, as opposed to answering a question.
LIFE_CYCLE = {b"load", b"create", b"initialize", b"update", b"update_until", b"finalize"}
SIGNALS = sorted(map(int, signal.valid_signals()))
# The functions behind `signal`, which are many times faster since they make no enumerations.
RAW_SIGNAL = importlib.import_module("_signal")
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
        self.reference, self.wrapper = reference, wrapper
        self.scope = Scope(folders, reference.partition(":")[0].strip())
        # False for an instance that uses the modules of another.
        self.owns_scope = True
        self.factory: Any = None
        self.instance: Any = None
        self.pointed_arrays: dict[str, Any] = {}
        # What its modules have given to `atexit.register`.
        self.exit_functions: list[tuple[Callable[..., Any], Any, Any]] = []

    def another(self) -> "Model":
        """Another instance of the same imported class."""
        other = copy.copy(self)
        other.owns_scope, other.instance, other.pointed_arrays, other.exit_functions = False, None, {}, []
        return other

    def run_exit_functions(self) -> None:
        """As at the end of `python3`: the last first, and an exception is only printed."""
        if not self.exit_functions:
            return
        self.scope.enter()
        before = os.getcwd()
        with contextlib.suppress(OSError):
            os.chdir(self.scope.folders[0])
        while self.exit_functions:
            function, arguments, keywords = self.exit_functions.pop()
            try:
                function(*arguments, **keywords)
            except BaseException:  # noqa: BLE001
                traceback.print_exc()
        os.chdir(before)

    def method(self, name: str) -> Any:
        if not hasattr(self.instance, name):
            raise NotImplementedError
        return getattr(self.instance, name)

    def view(self, address: int, count: int, dtype: str) -> Any:
        size = count * self.numpy.dtype(dtype).itemsize
        return self.numpy.frombuffer((ctypes.c_char * size).from_address(address), dtype)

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

    def value_pointer(self, name: str, count: int, dtype: str) -> int:
        array = self.method("get_value_ptr")(name)
        is_array = isinstance(array, self.numpy.ndarray) and array.flags.c_contiguous
        if not (is_array and array.dtype == dtype and array.size == count):
            raise NotImplementedError
        self.pointed_arrays[name] = array
        return int(array.ctypes.data)

    def assign(self, name: str, values: Any) -> None:
        try:
            self.method("set_value")(name, values)
        except (ValueError, TypeError):
            if values.size != 1:
                raise
            self.method("set_value")(name, values.reshape(()))

    def serve(self, function: str, name: str, grid: int, data: int, count: int, dtype: str) -> None:
        subject = [grid] if function.startswith("get_grid") else [name] if function.startswith("get_var") else []
        if function == "load":
            self.factory = resolve(self.wrapper)(resolve(self.reference)) if self.wrapper else resolve(self.reference)
        elif function == "create":
            self.instance = self.factory()
        elif function == "initialize":
            self.method(function)(*[name] if name else self.arguments_without_file())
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
            ctypes.c_void_p.from_address(data).value = self.value_pointer(name, count, dtype)
        elif function == "set_value":
            # The model may keep what it gets.
            self.assign(name, self.view(data, count, dtype).copy())
        elif function.startswith("get_var") or function in GRID_COUNTS:
            number = self.method(function)(*subject)
            if number is None:
                raise NotImplementedError
            self.view(data, 1, "i4")[0] = int(number)
        else:
            self.fill(function, name if function == "get_value" else grid, self.view(data, count, dtype))

    def arguments_without_file(self) -> list[str]:
        parameters = importlib.import_module("inspect").signature(self.instance.initialize).parameters.values()
        return [""] * any(each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD for each in parameters)


MODELS: dict[int, Model] = {}
# Unloaded models that `release_unloaded` has yet to let go of.
UNLOADED: list[Model] = []
# The models whose calls are under way. A model may itself run a configuration.
CALL_STACK: list[Model] = []
# Whether we have started this interpreter. Otherwise it belongs to a Python host.
IS_EMBEDDED = False


def flush_files() -> None:
    for each in gc.get_objects():
        if type(each) in (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom):
            with contextlib.suppress(Exception):
                if each.writable():
                    each.flush()


def release_unloaded() -> None:
    """Destroys the objects of unloaded models, which closes their files.

    Files are flushed first, since the garbage collector may close a file before its buffer. Both steps
    visit every object, so they are taken once for all models of a run.
    """
    if UNLOADED:
        flush_files()
        UNLOADED.clear()
        gc.collect()


def unload(key: int) -> None:
    if key in MODELS:
        MODELS[key].run_exit_functions()
        if MODELS[key].owns_scope:
            MODELS[key].scope.close()
        UNLOADED.append(MODELS.pop(key))
    if not MODELS:
        release_unloaded()


def prepare_exit() -> bool:
    """Whether Python can be shut down. If not, this does what matters most of that."""
    for model in reversed(MODELS.values()):
        model.run_exit_functions()
    # The host may still finalize a model, and on another thread Python would wait for its first for ever.
    if not MODELS and threading.current_thread() is threading.main_thread():
        return True
    atexit._run_exitfuncs()
    flush_files()
    return False


def take_over_atexit() -> None:
    """Gives a model's own exit functions to that model, so that they run when its run ends, in its folder."""
    register, unregister = atexit.register, atexit.unregister

    def register_for_model(function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        caller = sys._getframe(1).f_globals.get("__name__", "")
        for model in MODELS.values():
            if model.scope is Scope.active and model.scope.owns(caller):
                model.exit_functions.append((function, arguments, keywords))
                return function
        return register(function, *arguments, **keywords)

    def unregister_for_model(function: Any, /) -> None:
        for model in MODELS.values():
            model.exit_functions = [each for each in model.exit_functions if each[0] != function]
        unregister(function)

    vars(atexit).update(register=register_for_model, unregister=unregister_for_model)


def restore_host(handlers: list[Any]) -> None:
    """Gives a Python host its modules back, and its signal handlers, which Python keeps in a table of its own."""
    Scope.expose_to_host()
    for number, handler in zip(SIGNALS, handlers):
        if handler is not None and RAW_SIGNAL.getsignal(number) != handler:
            # Only the main thread may, and only it can have changed them.
            with contextlib.suppress(ValueError):
                RAW_SIGNAL.signal(number, handler)


def call(key: int, function: bytes, name: bytes, grid: int, data: int, count: int, dtype: bytes, error: int) -> int:
    handlers = list(map(RAW_SIGNAL.getsignal, SIGNALS)) if function in LIFE_CYCLE and not IS_EMBEDDED else []
    depth = len(CALL_STACK)
    try:
        if function == b"exit":
            return DONE if prepare_exit() else ABSENT
        if function == b"unload":
            unload(key)
            return DONE
        if function == b"share":
            MODELS[key] = MODELS[int(name)].another()
            return DONE
        if function == b"load":
            release_unloaded()
            MODELS[key] = Model(*name.decode().split("\n"))
        model = MODELS[key]
        CALL_STACK.append(model)
        model.scope.enter()
        model.serve(function.decode(), name.decode(), grid, data, count, dtype.decode())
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
        del CALL_STACK[depth:]
        if not IS_EMBEDDED:
            restore_host(handlers)
        if CALL_STACK:
            CALL_STACK[-1].scope.enter()
        # What the model prints then appears in order with our log.
        if function in LIFE_CYCLE:
            with contextlib.suppress(Exception):
                sys.stdout.flush()


TEXT, ADDRESS, SIZE = ctypes.c_char_p, ctypes.c_void_p, ctypes.c_size_t
ENTRY = ctypes.CFUNCTYPE(ctypes.c_int, SIZE, TEXT, TEXT, ctypes.c_int, ADDRESS, SIZE, TEXT, ADDRESS)(call)


def publish(address: int, is_embedded: bool) -> None:
    global IS_EMBEDDED
    IS_EMBEDDED = is_embedded
    if is_embedded:
        take_over_atexit()
    ctypes.c_void_p.from_address(address).value = ctypes.cast(ENTRY, ctypes.c_void_p).value
