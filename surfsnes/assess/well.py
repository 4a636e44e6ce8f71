"""The well at the source's downstream edge. With the leachate's flux J of solute and q of water,
the recharge I and the dilution factor DF, it has c = J/((DF − 1) I + q)."""

from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.assess.plan import Setting
from surfsnes.batch.journal import Outcome
from surfsnes.output.peaks import LEAST_RISE, is_rising

# Below this share of the recharge, or of a curve's peak, there is only rounding.
NEGLIGIBLE = 1e-9


class Well:
    """Under one alternative. Arrays have a row for each solute, and a column for each interval."""

    def __init__(
        self,
        run: Outcome,
        setting: Setting,
        recharge: float,
        has_weather: bool,
    ) -> None:
        self._run, self.solutes, self._setting = run, run["solutes"], setting
        self._has_weather, self._edges = has_weather, np.array(run["edges"])
        self.times, rates = self._edges.mean(axis=0), np.array(run["rates"])
        self.drainage, flux = rates[0], rates[1:]
        drains = self.drainage > 1e3 * NEGLIGIBLE * recharge
        clean = (setting.dilution(recharge)[1] - 1) * recharge
        self.discharge = flux * setting.source.area
        self.leachate = flux.clip(0) / np.where(drains, self.drainage, np.nan)
        mixed = clean + self.drainage * drains
        self.concentration = flux.clip(0) / np.where(mixed > 0, mixed, np.inf)
        shares = [1 / setting.hazard_index.get(name, np.inf) for name in self.solutes]
        self.hazard_index = shares @ self.concentration

    def of_solute(self, name: str) -> dict[str, Any]:
        row, run, area = self.solutes.index(name), self._run, self._setting.source.area
        keys = "initial", "discharged", "removed", "remaining"
        masses = {key: run[key][1 + row] * area for key in keys}
        found = self._against(self.concentration[row], self._setting.limits.get(name))
        has_arrived = masses["discharged"] > NEGLIGIBLE * masses["remaining"]
        found["still_rising"] |= not has_arrived and masses["remaining"] > masses["initial"] / 2
        return {
            "peak_leachate": float(np.fmax.reduce(self.leachate[row], initial=0)),
            "peak_well": found.pop("peak"),
            "peak_discharge": float(self.discharge[row].max(initial=0)),
            **found,
            **masses,
            "remaining_share": masses["remaining"] / masses["initial"]
            if masses["initial"]
            else None,
        }

    def of_hazard_index(self) -> dict[str, Any]:
        return self._against(self.hazard_index, 1.0)

    def _against(self, curve: Array, limit: float | None) -> dict[str, Any]:
        above = np.flatnonzero(curve > (limit or np.inf))
        first = last = None
        if len(above) and limit:
            first = self._crossing(curve, limit, above[0], -1)
            last = self._crossing(curve, limit, above[-1], 1)
        return {
            "peak": float(curve.max()),
            "peak_time": float(self.times[curve.argmax()]),
            "first_above": first,
            "last_above": last,
            "still_above": bool(limit and curve[-1] > limit),
            "still_rising": self._is_rising(curve),
        }

    def _crossing(self, curve: Array, limit: float, above: int, side: int) -> float:
        """Between this interval and the one beside it, or else the run's start or end."""
        if not 0 <= above + side < len(curve):
            return float(self._edges[int(side > 0), above])
        pair = [above + side, above]
        return float(np.interp(limit, curve[pair], self.times[pair]))

    def _is_rising(self, curve: Array) -> bool:
        times, start = self.times, self._edges[0, 0]
        if curve[-1] <= NEGLIGIBLE * curve.max():
            return False
        if len(curve) < 3:
            return True
        if self._has_weather:  # One year may be wetter than the last, so the trend must show.
            is_highest = curve[-1] > (1 + LEAST_RISE) * curve[:-1].max()
            return bool(is_highest or is_rising(times, curve, start))
        slope = (curve[-1] - curve[-2]) / (times[-1] - times[-2])
        return bool(slope * (times[-1] - start) / 10 > LEAST_RISE * curve[-1])
