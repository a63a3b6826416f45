"""Ransome's normalised analysis: three empirical models, and faults with their dates and kWh."""

from pvledger_analysis.diagnosis.analysis import Diagnosis, Energy, StringState, diagnose
from pvledger_analysis.diagnosis.findings import Finding
from pvledger_analysis.diagnosis.models import Model
from pvledger_analysis.diagnosis.normalised import Normalised, normalise

__all__ = [
    "Diagnosis",
    "Energy",
    "Finding",
    "Model",
    "Normalised",
    "StringState",
    "diagnose",
    "normalise",
]
