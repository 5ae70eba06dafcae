"""Saving around intended and unintended childbirths (Ejrnæs and Jørgensen, 2016)."""

from microsim.models.unintended_births.life import model

__all__ = ["model"]
