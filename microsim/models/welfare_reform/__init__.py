"""Female labour supply, human capital and welfare reform (Blundell, Costa Dias, Meghir and Shaw, 2013)."""

from microsim.models.welfare_reform.life import model

__all__ = ["model"]
