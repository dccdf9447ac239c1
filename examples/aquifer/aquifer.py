"""An unconfined aquifer with BMI 2.0, in square cells. A river crosses it along its middle row."""

import numpy as np
from numpy.typing import NDArray

ROWS, COLUMNS, CELL_METRES = 9, 20, 250.0
RIVER_ROW = ROWS // 2
STEP_SECONDS = 600.0
TRANSMISSIVITY = 0.2  # m2/s
SPECIFIC_YIELD = 0.1
BED_CONDUCTANCE = 0.5  # m2/s, of the river in one cell
UNITS = {"stage": "m", "seepage": "m3/s", "head": "m"}


class Aquifer:
    def initialize(self, config_file: str) -> None:
        self.seconds = 0.0
        self.head = np.full((ROWS, COLUMNS), 4.3)
        # The stage and the seepage have a value for each cell of the river's row. Seepage goes to the river.
        self.values = {"stage": np.zeros(COLUMNS), "seepage": np.zeros(COLUMNS), "head": self.head.reshape(-1)}
        self.first_volume = self.volume()

    def volume(self) -> float:
        return float(self.head.sum()) * SPECIFIC_YIELD * CELL_METRES**2

    def update(self) -> None:
        # Repeating the outer cells makes the border closed.
        around = np.pad(self.head, 1, mode="edge")
        neighbours = around[:-2, 1:-1] + around[2:, 1:-1] + around[1:-1, :-2] + around[1:-1, 2:]
        inflow = TRANSMISSIVITY * (neighbours - 4 * self.head)
        self.values["seepage"][:] = BED_CONDUCTANCE * (self.head[RIVER_ROW] - self.values["stage"])
        inflow[RIVER_ROW] -= self.values["seepage"]
        self.head += STEP_SECONDS * inflow / (SPECIFIC_YIELD * CELL_METRES**2)
        self.seconds += STEP_SECONDS

    def finalize(self) -> None:
        print(f"aquifer: {self.first_volume - self.volume():.0f} m3 to the river", flush=True)

    def get_input_var_names(self) -> tuple[str, ...]:
        return ("stage",)

    def get_output_var_names(self) -> tuple[str, ...]:
        return ("seepage", "head")

    def get_var_type(self, name: str) -> str:
        return str(self.values[name].dtype)

    def get_var_units(self, name: str) -> str:
        return UNITS[name]

    def get_var_itemsize(self, name: str) -> int:
        return self.values[name].itemsize

    def get_var_nbytes(self, name: str) -> int:
        return self.values[name].nbytes

    def get_var_grid(self, name: str) -> int:
        return int(name != "head")

    def get_grid_type(self, grid: int) -> str:
        return ("uniform_rectilinear", "vector")[grid]

    def get_grid_rank(self, grid: int) -> int:
        return (2, 1)[grid]

    def get_grid_size(self, grid: int) -> int:
        return (ROWS * COLUMNS, COLUMNS)[grid]

    def get_grid_shape(self, grid: int, shape: NDArray[np.int32]) -> NDArray[np.int32]:
        shape[:] = ROWS, COLUMNS
        return shape

    def get_grid_spacing(self, grid: int, spacing: NDArray[np.float64]) -> NDArray[np.float64]:
        spacing[:] = CELL_METRES
        return spacing

    def get_grid_origin(self, grid: int, origin: NDArray[np.float64]) -> NDArray[np.float64]:
        origin[:] = CELL_METRES / 2
        return origin

    def get_current_time(self) -> float:
        return self.seconds

    def get_time_step(self) -> float:
        return STEP_SECONDS

    def get_time_units(self) -> str:
        return "s"

    def get_value_ptr(self, name: str) -> NDArray[np.float64]:
        return self.values[name]

    def get_value(self, name: str, dest: NDArray[np.float64]) -> NDArray[np.float64]:
        dest[:] = self.values[name]
        return dest

    def set_value(self, name: str, src: NDArray[np.float64]) -> None:
        self.values[name][:] = src
