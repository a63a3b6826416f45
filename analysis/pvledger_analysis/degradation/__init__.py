"""How fast an array is ageing. ``docs/degradation.md`` describes the method and its limits.

The best estimate runs through ``grid``, ``clock``, ``thermometer``, ``daily``, ``outages``,
``cleanings``, ``changes`` (on ``model``), ``witnesses`` and ``verdict``, in that order.
"""

from .findings import Finding
from .pairs import YearOnYear, year_on_year
from .result import Best, Degradation, History, Methods, SensorCheck
from .soiling import Soiling, soiling_by_month
from .survey import degradation
from .warranty import WarrantyCheck

__all__ = [
    "Best",
    "Degradation",
    "Finding",
    "History",
    "Methods",
    "SensorCheck",
    "Soiling",
    "WarrantyCheck",
    "YearOnYear",
    "degradation",
    "soiling_by_month",
    "year_on_year",
]
