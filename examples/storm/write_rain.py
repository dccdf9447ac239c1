"""Writes rain.nc: a made-up storm that crosses a radar's grid of 1 km, every five minutes for six hours."""

import netCDF4
import numpy as np

AXES = {"time": np.arange(0.0, 361, 5), "y": np.arange(500.0, 30_000, 1000), "x": np.arange(500.0, 40_000, 1000)}

with netCDF4.Dataset("rain.nc", "w") as file:
    for name, values in AXES.items():
        file.createDimension(name, len(values))
        axis = file.createVariable(name, "f8", name)
        axis.units = "minutes since 2024-06-01 12:00" if name == "time" else "m"
        axis[:] = values
    minutes, y, x = np.meshgrid(*AXES.values(), indexing="ij")
    from_eye = np.hypot(x - 2000 - 100 * minutes, y - 7000 - 45 * minutes)
    rain = file.createVariable("rain", "f4", tuple(AXES))
    rain.units = "mm/h"
    rain[:] = 30 * np.exp(-((from_eye / 5000) ** 2)) * np.sin(np.pi * minutes / 360)
