"""Measures the mechanisms on a user's orders. `compare` is in `clearing`, and `study` in `prediction`."""

from matchgate.studies.clearing.job import compare
from matchgate.studies.clearing.results import CompareResult
from matchgate.studies.prediction.job import study
from matchgate.studies.prediction.results import StudyResult

__all__ = ["CompareResult", "StudyResult", "compare", "study"]
