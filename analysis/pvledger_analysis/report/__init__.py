"""Reports: one self-contained, printable HTML file on some arrays, or on a whole fleet."""

from pvledger_analysis.report.arrays import array_report
from pvledger_analysis.report.comparison import fleet_report
from pvledger_analysis.report.provenance import Provenance

__all__ = ["Provenance", "array_report", "fleet_report"]
