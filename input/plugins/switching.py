"""Switch between the L-scheme and Newton's method while iterating.

    python -m surfsnes CASE.toml --plugin switching.py --set solver.linearization=switching

The idea is that of Stokke, Mitra, Storvik, Both and Radu (2023). They predict whether Newton's
step will gain; this tries the step, and takes the L-scheme's instead if the residual has grown.
"""

import numpy as np

from surfsnes import extend
from surfsnes.extend import Floats, Linearization, LScheme, Newton, System, copy, kernel


@extend.add_scheme
class Switching(Linearization):
    name, title = "switching", "the switching scheme"
    block_pairs = Newton.block_pairs
    newton: Newton
    lscheme: LScheme
    start: Floats
    # The time being solved for; the L-iterations still to make; and how many follow a failure.
    time: float
    wait: int
    penalty: int

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.newton, self.lscheme = Newton(system), LScheme(system)
        self.start = np.zeros(system.size)

    @kernel
    def add_slopes(self) -> None:
        if self.time != self.state.stage.time:  # Each step begins with the L-scheme.
            self.time, self.wait, self.penalty = self.state.stage.time, 1, 1
        if self.wait:
            self.lscheme.add_slopes()
        else:
            self.newton.add_slopes()

    @kernel
    def advance(self, x: int) -> float:
        copy(self.entries_of(x), self.start)
        norm = self.subtract_correction(x)
        if not self.wait and norm >= self.history[0]:
            self.wait, self.penalty = self.penalty, 2 * self.penalty
            copy(self.start, self.entries_of(x))
            self.evaluate(x)
            self.find_correction(x)
            norm = self.subtract_correction(x)
        self.wait = max(self.wait - 1, 0)
        return norm
