"""The analyses' public Python surface. Every result has `summary()`, which gives what `--json` prints."""

from dtvd.analysis.age import AgeModel, fit_age, predict_age
from dtvd.analysis.beats import load_beats
from dtvd.analysis.clusters import cluster_beats
from dtvd.analysis.cohort import Member, read_cohort
from dtvd.analysis.morphology import compare_morphology, measure_morphology
from dtvd.analysis.respiration import RespirationModel, fit_respiration, predict_respiration
from dtvd.analysis.spans import Span, read_spans

__all__ = [
    "AgeModel",
    "Member",
    "RespirationModel",
    "Span",
    "cluster_beats",
    "compare_morphology",
    "fit_age",
    "fit_respiration",
    "load_beats",
    "measure_morphology",
    "predict_age",
    "predict_respiration",
    "read_cohort",
    "read_spans",
]
