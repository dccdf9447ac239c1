"""BMI classes whose clocks and lists are those of real models. The output `x` of each is the number of its steps."""

import numpy as np


class Counter:
    """Its input file is its time units, its start and its step, parted by bars."""

    def initialize(self, file):
        self.units, start, step = file.split("|")
        self.now, self.step, self.steps, self.amount, self.total = float(start), float(step), 0, 0.0, 0.0

    def update(self):
        self.now += self.step
        self.steps += 1
        self.total += self.amount

    def finalize(self):
        print(f"@counter {self.steps} {self.total}\n", end="", flush=True)

    def get_input_var_names(self):
        return ("amount",)

    def get_output_var_names(self):
        return ("x",)

    def get_var_type(self, name):
        return "float64"

    def get_var_units(self, name):
        return "mm" if name == "amount" else ""

    def get_var_itemsize(self, name):
        return 8

    def get_var_nbytes(self, name):
        return 8

    def get_current_time(self):
        return self.now

    def get_time_step(self):
        return self.step

    def get_time_units(self):
        return self.units

    def get_value(self, name, dest):
        dest[:] = self.steps

    def set_value(self, name, values):
        self.amount = values[0]


class Single(Counter):
    """It adds up its clock in 32 bits."""

    def get_time_step(self):
        return float(np.float32(self.step))

    def update(self):
        now = self.now
        super().update()
        self.now = float(np.float32(now) + np.float32(self.step))


class OutputsOnly(Counter):
    def get_input_var_names(self):
        raise NotImplementedError


class InFolder(Counter):
    """It opens a file of its folder whenever it is read or written."""

    def get_value(self, name, dest):
        with open("value.txt") as file:
            dest[:] = float(file.read())

    def set_value(self, name, values):
        with open("got.txt", "w") as file:
            file.write(str(values[0]))


class Data(OutputsOnly):
    """Its start, end and step are 0, and it cannot be updated."""

    def get_end_time(self):
        return 0.0

    def update(self):
        raise NotImplementedError

    def get_value(self, name, dest):
        dest[:] = 5


class Clockless(Data):
    def get_current_time(self):
        raise NotImplementedError

    get_end_time = get_time_step = get_time_units = get_current_time


class Formula(Counter):
    """It has no clock, and works out its output when it is updated."""

    def get_current_time(self):
        return None


class Stepless(Counter):
    """It tells no step and no end, yet its clock runs."""

    def update_until(self, time):
        self.now, self.steps = time, self.steps + 1
