"""Configurations of BMI 2.0 models, from those in models/."""

import json
import shutil
import sys

import netCDF4
import numpy as np
from compiling import compile_once
from mpi_jobs import ROOT

MODELS = ROOT / "tests/models"
STRICT = ["-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-O1"]
FORTRAN = [
    "gfortran",
    "-ffree-line-length-none",
    "-Wno-unused-dummy-argument",
    "-DMODEL_MODULE=tanks",
    "-DMODEL_TYPE=tank",
]
# By name: the interface, and the command that builds it.
TANKS = {
    "c": ("bmi-c", ["cc", MODELS / "tank.c", "-lm"]),
    "c_first_release": ("bmi-c", ["cc", "-DFIRST_RELEASE", MODELS / "tank.c", "-lm"]),
    "cxx_new": ("bmi-cxx", ["c++", "-std=c++17", "-s", MODELS / "tank.cpp"]),
    "cxx_old": ("bmi-cxx", ["c++", "-std=c++17", "-s", "-DOLD_LAYOUT", MODELS / "tank.cpp"]),
    "cxx_hidden": ("bmi-cxx", ["c++", "-std=c++17", "-fvisibility=hidden", MODELS / "tank.cpp"]),
    "fortran": ("bmi-fortran", [*FORTRAN, MODELS / "tank.F90", ROOT / "shims/bmi_fortran.F90"]),
    "modflow": ("xmi", ["cc", MODELS / "tank_xmi.c", "-lm"]),
    "ribasim": ("xmi", ["cc", "-DRIBASIM", MODELS / "tank_xmi.c", "-lm"]),
    "python": ("python", None),
}
RAIN = np.arange(1.0, 7)
ENVIRONMENT = {"VIRTUAL_ENV": sys.prefix, "QUIET": "1"}


def exact(hours, k=0.5):
    """The runoff of each reservoir under steady rain, at each of these times."""
    return np.outer(-np.expm1(-k * np.asarray(hours, float)), RAIN)


def parameters(**values):
    return "".join(f'<parameter key="{key}" value="{value}"/>' for key, value in values.items())


WET = parameters(k=0.5, rain=" ".join(map(str, RAIN)))
IDLE = "<unsetInputs>keep</unsetInputs>"


def item(source, target, sample=None, regrid=None, table=None, **elements):
    more = "".join(f"<{tag}>{text}</{tag}>" for tag, text in elements.items())
    more = more.replace("<timeMethod>", f'<timeMethod sample="{sample}">') if sample else more
    more += f"<regrid {regrid}/>" if regrid else ""
    more += f"<map {table}/>" if table else ""
    return f"<item><sourceName>{source}</sourceName><targetName>{target}</targetName>{more}</item>\n"


def dated(date, calendar="standard"):
    return f'<referenceTime calendar="{calendar}">{date}</referenceTime>'


def setting(key, value):
    return f'<setting key="{key}" value="{value}"/>'


def compiled(folder, name, *flags):
    """The library of models/NAME.c."""
    library = folder / f"lib{name}{''.join(flags)}.so"
    return compile_once(library, "cc", *STRICT, *flags, MODELS / f"{name}.c", "-lm")


class Basin:
    """Builds and runs a configuration. `habits` names the quirks of real models that a stand-in imitates."""

    def __init__(self, model, built):
        self.model, self.built, self.parts = model, built, ""

    def add(self, name, inside, interface="bmi-c", library=None):
        library = f"<library>{library}</library>" if library else ""
        self.parts += f'<component name="{name}"><interface>{interface}</interface>{library}{inside}</component>\n'
        return self

    def tank(self, name, inside=WET, kind="c", habits="basin"):
        """Adds the linear reservoirs of models/tank.*, in the language that `kind` names."""
        interface, (compiler, *command) = TANKS[kind][0], TANKS[kind][1] or [None]
        library = self.built / f"libtank_{kind}.so"
        shutil.copy(
            compile_once(library, compiler, *STRICT, *command) if compiler else MODELS / "tank.py", self.model.folder
        )
        return self.add(
            name, f"<inputFile>{habits}</inputFile>{inside}", interface, f"tank_{kind}" if compiler else "tank:Tank"
        )

    def kernel(self, name, inside=""):
        """Adds a copy of tracing_kernel.cpp, which has Deltares' BMI and prints every call."""
        shutil.copy(self.model.build(name), self.model.folder)
        return self.add(name, inside, "deltares", name)

    def sink(self, name, inside=""):
        """Adds models/sink.c, which prints the value that it runs with in each period."""
        library = compiled(self.built, "sink")
        return self.add(name, inside, "deltares", library)

    def bucket(self, name, habits="", inside=IDLE):
        """Adds the single reservoir of models/bucket.cpp."""
        library = compile_once(self.built / "libbucket.so", "c++", "-std=c++17", *STRICT, MODELS / "bucket.cpp")
        return self.add(name, f"<inputFile>{habits}</inputFile>{inside}", library=library)

    def instances(self, name, attributes="", **columns):
        """Writes a table, and gives the element that names it."""
        rows = [columns, *zip(*columns.values(), strict=True)]
        (self.model.folder / f"{name}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return f'<instances table="{name}.csv" {attributes}/>'

    def meter(self, name, habits, inside=""):
        """Adds models/meter.py, which counts the water that it gives and gets."""
        shutil.copy(MODELS / "meter.py", self.model.folder)
        return self.add(name, f"<inputFile>{habits}</inputFile>{IDLE}{inside}", "python", "meter:Meter")

    def series(self, name, content=None, inside="", file=None):
        file = file or f"{name}.csv"
        if content is not None:
            (self.model.folder / file).write_bytes(content if isinstance(content, bytes) else content.encode())
        return self.add(name, f"<inputFile>{file}</inputFile>{inside}", "timeseries")

    def couple(self, source, target, *items, attributes=""):
        ends = f"<sourceComponent>{source}</sourceComponent><targetComponent>{target}</targetComponent>"
        log = f"<logger><outputFile>{source}_{target}.nc</outputFile></logger>" * ("unlogged" not in attributes)
        attributes = attributes.replace("unlogged", "")
        self.parts += f'<coupler name="{source}_{target}" {attributes}>{ends}\n{"".join(items)}{log}</coupler>\n'
        return self

    def write(self, master, group="", time="0 3600 1e12", more="", file="dimr_config.xml"):
        """In the group, `a_b` is a coupler, `a` a follower and `a+` one that runs ahead. A dict gives several."""

        def child(word):
            if "_" in word:
                return f'<coupler name="{word}"/>'
            return f'<start name="{word.strip("+")}" ahead="{int("+" in word)}"/>'

        groups = group if isinstance(group, dict) else {time: group}
        children = "".join(
            ('<startGroup each="step">' if time == "step" else f"<startGroup><time>{time}</time>")
            + f"{''.join(map(child, words.split()))}</startGroup>"
            for time, words in groups.items()
        )
        control = f'<start name="{master}"/>'
        control = f"<parallel>{children}{control}</parallel>" if group else control
        version = "<documentation><fileVersion>2.0</fileVersion></documentation>"
        text = f"<dimrConfig>{version}<control>{control}</control>\n{self.parts}{more}</dimrConfig>"
        (self.model.folder / file).write_text(text)
        self.parts = ""
        return self

    def run(self, *flags, **env):
        outcome = self.model.run(*flags, **ENVIRONMENT | env)
        outcome.tanks = [
            dict(word.split("=") for word in call.split()[1:]) for call in outcome.calls if call.startswith("tank")
        ]
        for tank in outcome.tanks:
            tank["rain"] = [float(word) for word in tank["rain"].split(",")[:-1]]
        return outcome

    def succeed(self, *flags, **env):
        outcome = self.run("--summary", "summary.json", *flags, **env)
        assert outcome.status == 0, outcome.output
        outcome.summary = self.summary()
        return outcome

    def summary(self):
        return json.loads((self.model.folder / "summary.json").read_text())

    def fail(self, **env):
        outcome = self.run(**env)
        assert outcome.status == 1, outcome.output
        return outcome.output

    def times(self, coupler):
        with netCDF4.Dataset(self.model.folder / f"{coupler}.nc") as log:
            return np.array(log["time_offset"][:])

    def scalars(self, coupler, k=1):
        return self.logged(coupler, k)[0][:, 0].tolist()

    def logged(self, coupler, k=1):
        with netCDF4.Dataset(self.model.folder / f"{coupler}.nc") as log:
            return np.array(log[f"item{k}_values"][:]), getattr(log[f"item{k}_values"], "units", None)
