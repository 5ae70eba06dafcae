"""Who works, by education and family type, under the UK's taxes and benefits of 1999?

A cohort of women choose their education, hours of work and savings, as in Blundell, Costa Dias, Meghir and
Shaw (2013). Money is in 2006 earnings terms.
"""

from microsim import Scenario

scenario = Scenario("welfare_reform")
