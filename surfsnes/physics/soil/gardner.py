"""Gardner's (1958) exponential soil: Se = k = exp(−αh)."""

from surfsnes.compiled.duals import exp, log
from surfsnes.physics.soil.model import Curves, Keys, Shape, SoilModel

# Beyond this αh, where nothing is left of either, both go on as a power of h. The exponential would
# underflow at the suctions that evaporation reaches, and leave those nodes without an equation.
TAIL = 70.0


class Gardner(SoilModel):
    def __init__(self, key: Keys) -> None:
        self.parameters = (key("alpha"),)
        self.shape = Shape(0.0, 1 / key("alpha"))

    @staticmethod
    def curves(h: float, alpha: float) -> Curves:
        is_tail = alpha * h > TAIL
        decay = exp(max(-TAIL * (1 + log(alpha * h / TAIL)), -600.0) if is_tail else -alpha * h)
        slope = (TAIL / h if is_tail else alpha) * decay
        return decay, decay, slope, slope
