"""NumPy's functions that formulas use, for plain floats. On a single row they give the same, several times faster."""

import math
from types import SimpleNamespace

import numpy as np

SCALARS = SimpleNamespace(
    divide=lambda a, b: a / b if b else np.divide(a, b),
    logical_and=lambda a, b: a != 0 and b != 0,
    logical_or=lambda a, b: a != 0 or b != 0,
    logical_not=lambda a: a == 0,
    minimum=lambda a, b: a if a < b or math.isnan(a) else b,
    maximum=lambda a, b: a if a > b or math.isnan(a) else b,
    where=lambda test, a, b: a if test else b,
    abs=abs,
    isnan=math.isnan,
    power=np.power,  # Python's own versions of these raise errors where NumPy gives NaN or infinity
    exp=np.exp,
    log=np.log,
    sqrt=np.sqrt,
    floor=np.floor,
)
