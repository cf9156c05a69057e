"""Problems: the benchmarks, each with its simulator and true scores. The names here are for writing your own."""

from offce.policies.features import OneHot, Polynomial, RadialBasis
from offce.policies.gaussian import LinearGaussian
from offce.policies.softmax import Softmax
from offce.problems.base import Benchmark, Discount, Truth
from offce.problems.finite import FiniteProblem
from offce.search.region import Region
from offce.task import Objective, Task

__all__ = [
    "Benchmark",
    "Discount",
    "FiniteProblem",
    "LinearGaussian",
    "Objective",
    "OneHot",
    "Polynomial",
    "RadialBasis",
    "Region",
    "Softmax",
    "Task",
    "Truth",
]
