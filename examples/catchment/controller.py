"""A weir controller with BMI 2.0. It has only the methods that a run needs."""

import numpy as np
from numpy.typing import NDArray

STEP_MINUTES = 1.0


class Controller:
    def initialize(self, config_file: str) -> None:
        self.minutes = 0.0
        self.last_error = 0.0
        # In centimetres, which dimr converts from and to the river's metres.
        self.values = {"level": 400.0, "setpoint": 400.0, "crest": 329.8}

    def update(self) -> None:
        error = self.values["level"] - self.values["setpoint"]
        drop = error - self.last_error + 0.18 * error * STEP_MINUTES
        self.values["crest"] = min(max(self.values["crest"] - drop, 100.0), 450.0)
        self.last_error = error
        self.minutes += STEP_MINUTES

    def finalize(self) -> None:
        pass

    def get_input_var_names(self) -> tuple[str, ...]:
        return ("level",)

    def get_output_var_names(self) -> tuple[str, ...]:
        return ("crest",)

    def get_var_type(self, name: str) -> str:
        return type(self.values[name]).__name__

    def get_var_units(self, name: str) -> str:
        return "cm"

    def get_var_itemsize(self, name: str) -> int:
        return 8

    def get_var_nbytes(self, name: str) -> int:
        return 8

    def get_current_time(self) -> float:
        return self.minutes

    def get_time_step(self) -> float:
        return STEP_MINUTES

    def get_time_units(self) -> str:
        return "min"

    def get_value(self, name: str, dest: NDArray[np.float64]) -> NDArray[np.float64]:
        dest[:] = self.values[name]
        return dest

    def set_value(self, name: str, src: NDArray[np.float64]) -> None:
        self.values[name] = float(src[0])
