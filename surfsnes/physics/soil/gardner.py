"""Gardner's (1958) exponential soil: Se = k = exp(−αh)."""

from surfsnes.compiled.elementary import exp
from surfsnes.physics.soil.model import Curves, Keys, Shape, SoilModel, soil_curves


class Gardner(SoilModel):
    def __init__(self, key: Keys) -> None:
        self.parameters = (key("alpha"),)
        self.shape = Shape(0.0, 1 / key("alpha"))

    @staticmethod
    @soil_curves
    def curves(h: float, alpha: float) -> Curves:
        # The floor keeps the equations of very dry soil from vanishing altogether.
        decay = exp(max(-alpha * h, -200.0))
        return decay, decay, alpha * decay, alpha * decay
