"""A capacity test by the regression of ASTM E2848."""

from pvledger_analysis.capacity.filters import FILTERS
from pvledger_analysis.capacity.options import CapacityOptions
from pvledger_analysis.capacity.procedure import CapacityTest, Fit, capacity_test
from pvledger_analysis.capacity.uncertainty import Uncertainty

__all__ = ["FILTERS", "CapacityOptions", "CapacityTest", "Fit", "Uncertainty", "capacity_test"]
