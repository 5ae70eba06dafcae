"""When do people retire, and how much do they save for it?

The consumption and retirement model of Iskhakov, Jørgensen, Rust and Schjerning (2017).
"""

from microsim import Scenario

scenario = Scenario("retirement")
