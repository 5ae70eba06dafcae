"""Fertility and women's work in two UK cohorts (van de Ven, Skeen and Voitchovsky)."""

from microsim.models.fertility_cohorts.cohorts import FACTORS, cohort_inputs
from microsim.models.fertility_cohorts.life import model
from microsim.models.fertility_cohorts.parameters import BirthCredit

__all__ = ["FACTORS", "BirthCredit", "cohort_inputs", "model"]
