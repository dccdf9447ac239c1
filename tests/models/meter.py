"""A model that counts the water it gives and gets. Its input file is its step, and "rigid" if it takes whole ones only."""

import math

import numpy as np

UNITS = {"flow": "m3/s", "line": "m", "inflow": "m3/s", "litres": "L", "level": "m"}


class Meter:
    def initialize(self, file):
        self.step, self.now, self.given, self.got = float(file.split()[0]), 0.0, [], []
        self.values = {name: np.zeros(2) for name in UNITS}
        self.values["line"][:] = 3
        if "rigid" not in file:
            self.update_until = self.advance

    def advance(self, time):
        self.values["flow"][:] = [2 + math.sin(time / 500) + time % 3, 1]
        self.values["line"][:] = [3 + time / 4, 3 - time / 8]
        self.given.append(self.values["flow"].sum() * (time - self.now))
        self.got.append(self.values["inflow"].sum() * (time - self.now))
        self.now = time

    def update(self):
        self.advance(self.now + self.step)

    def finalize(self):
        print(f"@meter {self.step} {self.now} {math.fsum(self.given)} {math.fsum(self.got)}\n", end="", flush=True)

    def get_input_var_names(self):
        return ("inflow", "litres", "level")

    def get_output_var_names(self):
        return ("flow", "line")

    def get_var_type(self, name):
        return "float64"

    def get_var_units(self, name):
        return UNITS[name]

    def get_var_itemsize(self, name):
        return 8

    def get_var_nbytes(self, name):
        return 16

    def get_current_time(self):
        return self.now

    def get_time_step(self):
        return self.step

    def get_time_units(self):
        return "s"

    def get_value(self, name, dest):
        return self.values[name]

    def set_value(self, name, values):
        self.values[name][:] = values
