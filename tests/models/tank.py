"""The reservoirs of tank.c as a Python class that derives from nothing and lacks the optional methods.

One of its inputs is a text, which nothing can feed.
"""

import numpy as np


class Tank:
    def initialize(self, file):
        self.file, self.now = file, 0.0
        self.values = {"rain": np.zeros(6), "runoff": np.zeros(6), "k": np.ones(1), "label": np.array(["ab"])}

    def update(self):
        if self.file == "raises":
            raise RuntimeError("the tank leaks")
        rain, runoff, k, _ = self.values.values()
        runoff += (rain - runoff) * -np.expm1(-k)
        self.now += 1

    def finalize(self):
        print("@finalized")

    def get_input_var_names(self):
        return ("rain", "label")

    def get_output_var_names(self):
        return ("runoff",)

    def get_var_type(self, name):
        return "<U2" if name == "label" else "np.float"

    def get_var_units(self, name):
        return "mm/h"

    def get_var_itemsize(self, name):
        return 8

    def get_var_nbytes(self, name):
        return self.values[name].nbytes

    def get_current_time(self):
        return self.now

    def get_end_time(self):
        return 5

    def get_time_step(self):
        return 1

    def get_time_units(self):
        return "hours"

    def get_value(self, name, dest):
        return self.values[name].reshape(2, 3)

    def set_value(self, name, values):
        self.values[name] = values
