"""The public face of `inference` and `presentation`."""

from drcox.result.diagnostics import Diagnostics
from drcox.result.extrapolation import Extrapolation
from drcox.result.result import Result, fit_of
from drcox.result.sensitivity import TippingPoint

__all__ = ["Diagnostics", "Extrapolation", "Result", "TippingPoint", "fit_of"]
