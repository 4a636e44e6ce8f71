"""Initial heads that are computed: the water alone, in steady flow or through its forcing."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from surfsnes.arrays import Floats, Vectors, filled
from surfsnes.case.case import Case
from surfsnes.case.conditions import Atmospheric
from surfsnes.case.values import Steady
from surfsnes.case.water_alone import under_mean_forcing, water_alone
from surfsnes.discretization.kept import Kept
from surfsnes.errors import CaseError, ConvergenceError, StoppedError
from surfsnes.parallel import anywhere, largest, total
from surfsnes.physics.accounts.balance import THROUGHPUT
from surfsnes.physics.initial import complete_initial_fields
from surfsnes.physics.model import Model
from surfsnes.simulation.simulation import Simulation

# The flow is steady once what the nodes gain and lose is this share of what flows through, or all
# that could still change is this share of the pores.
SETTLED = 1e-9
# The steps towards that double, from the first to the last of these many times that water needs
# to cross the soil's own length.
FIRST, LAST = 1e-3, 1e14
MOST_ATTEMPTS = 5000


class SpinUp:
    def __init__(self, model: Model, kept: Kept, should_stop: Callable[[], bool]) -> None:
        self._model, self._kept, self._should_stop = model, kept, should_stop
        self._last: Simulation | None = None
        self.warnings: list[str] = []

    def start(self, model: Model) -> None:
        """Give a model its heads, with the reversal points that go with them."""
        if not self._last:
            self._run()
        fields, (heads, local) = model.initial_fields.copy(), self._state()
        fields[: len(heads)] = heads
        model.start_from(fields, local)

    def _run(self) -> None:
        model, initial = self._model, self._model.case.initial
        try:
            if isinstance(initial.head, Steady):
                self._find_steady_flow()
            for case in water_alone(model.case, initial.spin_up) if initial.spin_up else ():
                with self._simulating(case) as simulation:
                    self.warnings += (f"initial.spin_up: {text}" for text in simulation.complete())
        except ConvergenceError as error:
            raise ConvergenceError(f"initial.spin_up: {error}") from None
        except StoppedError:
            raise StoppedError("stopped before the initial heads were found; start again") from None

    def _state(self) -> tuple[Vectors, dict[str, Floats]]:
        assert self._last
        state = self._last.state
        return state.fields, {own.name: own.start for own in state.local_states if not own.scale}

    @contextlib.contextmanager
    def _simulating(self, case: Case) -> Iterator[Simulation]:
        model = Model(case, self._kept, like=self._model)
        if self._last:
            model.start_from(*self._state())
        elif isinstance(case.initial.head, Steady):
            shape = model.hydraulics.shape
            suction = model.grid.node_means(
                filled(shape.entry + shape.length, model.hydraulics.size)
            )
            model.grid.nodes.update_ghosts(suction)
            model.start_from(-suction[None].copy())
        else:
            complete_initial_fields(model)
        self._last = simulation = Simulation(model, self._should_stop)
        with contextlib.closing(simulation.solver.context):
            simulation.solver.set_up()
            yield simulation

    def _find_steady_flow(self) -> None:
        model, case = self._model, self._model.case
        if not any(keys.water for keys in case.exchanges().values()):
            raise CaseError('initial.head: "steady" needs a boundary with a condition for water')
        fastest = float(largest(model.comm, model.grid.medium.conductivity.max(initial=0)))
        shape = model.hydraulics.shape
        crossing = float(largest(model.comm, np.max(shape.length, initial=0))) / fastest
        with self._simulating(under_mean_forcing(case, LAST * crossing)) as simulation:
            simulation.control.settle_from(FIRST * crossing)
            if cause := self._settle(simulation):
                raise CaseError(
                    f"initial.head: no steady flow was found under the mean of the forcing: {cause}"
                )
            is_dry = simulation.state.fields[0, model.forcing.limits.node]
            is_dry = is_dry <= simulation.state.forcing.limits.lowest * (1 - 1e-6)
        has_weather = any(
            isinstance(keys.water, Atmospheric) and keys.water.rain.varies_in_time
            for keys in case.boundary.values()
        )
        if anywhere(model.comm, is_dry.any()) and has_weather and not case.initial.spin_up:
            self.warnings.append(
                "initial.head: the mean evaporation exceeds the mean rain, so the steady soil is "
                "dry and has no recharge; initial.spin_up would follow the weather itself"
            )

    def _settle(self, simulation: Simulation) -> str | None:
        """Says why it failed, if it did."""
        history, model = simulation.history, simulation.model
        for _ in range(MOST_ATTEMPTS):
            attempt = simulation.attempt()
            if attempt.statistics.interrupted:
                raise StoppedError
            if attempt.fatal or attempt.warning:
                return attempt.fatal or attempt.warning
            if attempt.accepted:
                change = (history.now.stored - history.level(1).stored)[0, : model.grid.nodes.owned]
                rate = total(model.comm, float(np.abs(change).sum())) / attempt.dt
                through = simulation.balance.rates[0, THROUGHPUT]
                if rate <= SETTLED * max(through, model.drainable_pores / simulation.time):
                    return None
            if simulation.has_halted:
                break
        return "the water goes on changing"
