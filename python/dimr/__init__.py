"""A coupled model, run by libdimr, as one BMI 2.0 model."""

from ._instance import DimrError
from ._model import CoupledModel

__all__ = ["CoupledModel", "DimrError"]
