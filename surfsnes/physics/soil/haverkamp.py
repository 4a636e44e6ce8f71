"""Haverkamp et al. (1977): Se = α/(α + h^β) and k = A/(A + h^γ), with h in the case's unit."""

import numpy as np

from surfsnes.compiled.duals import exp, log
from surfsnes.physics.soil.model import Curves, Keys, Shape, SoilModel


class Haverkamp(SoilModel):
    def __init__(self, key: Keys) -> None:
        alpha, beta, gamma = key("alpha"), key("beta"), key("gamma")
        self.parameters = alpha, beta, key("A"), gamma
        self.shape = Shape(0.0, alpha ** (1 / beta), np.minimum(gamma, 1.0), beta)

    @staticmethod
    def curves(h: float, alpha: float, beta: float, a: float, gamma: float) -> Curves:
        x, y = exp(beta * log(h)) / alpha, exp(gamma * log(h)) / a
        saturation, k = 1 / (1 + x), 1 / (1 + y)
        return saturation, k, beta * x * saturation**2 / h, gamma * y * k**2 / h
