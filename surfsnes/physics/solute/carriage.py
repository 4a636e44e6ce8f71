"""What the equations of the solutes and of heat share: the water carries them."""

from collections.abc import Callable

from surfsnes.case.soils import Soil
from surfsnes.case.values import Value
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.solute.advection import AdvectionDispersion
from surfsnes.physics.solute.crossing import Crossing
from surfsnes.physics.water.richards import Richards

# Given a soil: the exchange between its two pore systems, per bulk volume and per volume of water.
ExchangeRates = Callable[[Soil], tuple[Value | float, Value | float]]


class Carriage(Equation):
    movement: AdvectionDispersion
    # The flow that carries it.
    carrier: Richards

    def __init__(self, model: Model, field: int, flow: Richards, carrier: Richards) -> None:
        """It is stored in the water of `flow`."""
        super().__init__(field, model.grid, flow.evaluation, flow.stage)
        self._model, self._water, self.carrier = model, flow.water, carrier
        self.usual_column = HEAD if field in model.acting_fields else field

    def assemble(
        self, inside: list[Term], crossing: Crossing, last: list[Term], exchange: ExchangeRates
    ) -> None:
        """From its own terms within the soil, and those that follow the crossing."""
        terms = [*inside, self.movement, self.movement.limiter]
        if self.carrier.transfer:
            from surfsnes.physics.solute.exchange import Exchange

            terms.append(Exchange(self._model, self._water, self.carrier, crossing, exchange))
        self.consist_of([*terms, crossing, *last])
        self.evaluation.held[self.field, crossing.fixed.node] = True
