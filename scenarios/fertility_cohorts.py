"""How many children do UK women born in 1953 have, when, and how much do they work?

The model of van de Ven, Skeen and Voitchovsky, calibrated to this cohort's fertility.
"""

from microsim import Scenario
from microsim.models.fertility_cohorts.figures import HEADLINE

scenario = Scenario("fertility_cohorts", headline=HEADLINE)
