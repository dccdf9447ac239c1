"""Inputs for models/modflow.c and models/sfincs.c. The variables are laid out as the real kernels have them."""

import numpy as np
from bmi_models import compiled

DAY = 86400


def numbers(values):
    return " ".join(map(repr, np.ravel(values).tolist()))


def step(length, *lines, load=None, solve=None):
    changes = [
        f"{word} {name} {numbers(values)}"
        for word, given in (("load", load), ("solve", solve))
        for name, values in (given or {}).items()
    ]
    return length, [*changes, *lines]


def write_modflow(path, variables, steps, show=(), end=None):
    """`steps` has lengths in days, or what `step` gives. Each prints the variables in `show`."""
    steps = [each if isinstance(each, tuple) else step(each) for each in steps]
    lines = [f"end {sum(length for length, _ in steps) if end is None else end!r}"]
    for name, values in (
        {"TDIS/ITMUNI": 4, "TDIS/ENDOFSIMULATION": 0, "SLN_1/ICNVG": 1, "GWF/NAME": None} | variables
    ).items():
        kind = "STRING" if values is None else "DOUBLE" if np.asarray(values).dtype == float else "INTEGER"
        lines.append(f"var {name} {kind} {np.size(values)} {numbers(values if values is not None else 0)}")
    for length, more in steps:
        lines += [f"step {length!r}", *more, *(f"show {name}" for name in show)]
    path.write_text("\n".join(lines) + "\n")


def modflow(basin, variables, steps, show=(), inside="", name="mf", flags=(), **more):
    write_modflow(basin.model.folder / "model.txt", variables, steps, show, **more)
    return basin.add(name, inside, "xmi", compiled(basin.built, "modflow", *flags))


def shown(outcome, name):
    """For each step: its start, its end, and the values that it was solved with."""
    return np.array([call.split()[1:] for call in outcome.calls if call.startswith(name + " ")], float)


def package(name, value, count):
    """A list of stresses, which is empty until a step is prepared."""
    return {
        f"{name}/{value}": np.zeros(count),
        f"{name}/NODELIST": [0] * count,
        f"{name}/NBOUND": 0,
        f"{name}/RHS": np.zeros(count),
    }


def period(name, value, values, nodes):
    used = np.flatnonzero(nodes).max(initial=-1) + 1 if "WEL" in name else len(nodes)
    return {f"{name}/{value}": np.array(values, float), f"{name}/NODELIST": nodes, f"{name}/NBOUND": used}


class Layers:
    """Two layers of 3 rows by 4 columns. `left_out` has positions among those 24 cells."""

    DELR, DELC = np.array([10.0, 20, 30, 40]), np.array([5.0, 6, 7])

    def __init__(self, kind="dis", origin=(1000.0, 2000.0), angle=30.0, left_out=(0, 6, 18), unit=2):
        self.kept = np.setdiff1d(np.arange(24), left_out)
        xs, ys = np.append(0, np.cumsum(self.DELR)), np.append(0, np.cumsum(self.DELC[::-1]))[::-1]
        local = [axis.ravel() for axis in np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2)]
        turned = (local[0] + 1j * local[1]) * np.exp(1j * np.radians(angle)) + complex(*origin)
        self.x, self.y = np.array([turned.real, turned.imag]) * (0.3048 if unit == 1 else 1)
        dis = {"XORIGIN": origin[0], "YORIGIN": origin[1], "ANGROT": angle, "LENUNI": unit, "NODES": len(self.kept)}
        dis |= {
            "NODEUSER": self.kept + 1 if len(left_out) else [77],
            "XC": local[0][self.kept % 12],
            "YC": local[1][self.kept % 12],
        }
        if kind == "dis":
            dis |= {"MSHAPE": [2, 3, 4], "DELR": self.DELR, "DELC": self.DELC}
        else:
            first = np.arange(20).reshape(4, 5)[:-1, :-1].ravel() + 1
            dis |= {"MSHAPE": [2, 12], "VERTICES": np.stack(np.meshgrid(xs, ys), -1), "IAVERT": np.arange(13) * 5 + 1}
            dis["JAVERT"] = first[:, None] + [0, 1, 6, 5, 0]
        self.variables = {f"GWF/DIS/{name}": values for name, values in dis.items()} | {"GWF/X": 100.0 + self.kept}
        self.top_nodes = [list(self.kept).index(cell) + 1 if cell in self.kept else 0 for cell in range(12)]


def sfincs(basin, centres, text, name="sf"):
    np.savetxt(basin.model.folder / "cells.txt", centres)
    (basin.model.folder / "sfincs.inp").write_text(text)
    return basin.add(name, "", "xmi", compiled(basin.built, "sfincs"))
