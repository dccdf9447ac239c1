"""Writes rain.nc: a made-up storm that crosses a radar's grid of 0.01°, every five minutes for six hours."""

import netCDF4
import numpy as np

AXES = {"time": np.arange(0.0, 361, 5), "lat": np.linspace(50.75, 51.05, 31), "lon": np.linspace(5.6, 6.2, 61)}
UNITS = {"time": "minutes since 2024-06-01 12:00", "lat": "degrees_north", "lon": "degrees_east"}

with netCDF4.Dataset("rain.nc", "w") as file:
    for name, values in AXES.items():
        file.createDimension(name, len(values))
        axis = file.createVariable(name, "f8", name)
        axis.units = UNITS[name]
        axis[:] = values
    minutes, lat, lon = np.meshgrid(*AXES.values(), indexing="ij")
    x, y = 70_000 * (lon - 5.6), 111_000 * (lat - 50.775)
    from_eye = np.hypot(x - 2000 - 100 * minutes, y - 7000 - 45 * minutes)
    rain = file.createVariable("rain", "f4", tuple(AXES))
    rain.units = "mm/h"
    rain[:] = 30 * np.exp(-((from_eye / 5000) ** 2)) * np.sin(np.pi * minutes / 360)
