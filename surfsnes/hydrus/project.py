"""A project's general switches, times, nodes and weather, by the names that its manual gives."""

import math
from pathlib import Path

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.units import TIME, UnitSystem
from surfsnes.errors import CaseError
from surfsnes.hydrus.fortran import InputFile

_LENGTHS = {"mm": "mm", "cm": "cm", "m": "m"}
_TIMES = {"s": "s", "m": "min", "h": "h", "d": "d", "y": "year"}
# Switches that change the answer, and that surfsnes has no process for.
_REFUSED = {
    "lSinusVar": "sinusoidal rain",
    "lBCCycles": "repeated boundary conditions",
    "lInterc": "interception",
}

# The most that a series is refined to.
MOST_ROWS = 1_000_000


class Project:
    """`selector` is left at the first of its blocks that is not read here."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise CaseError(f"{folder}: is not a folder; give the one that holds SELECTOR.IN")
        self._folder, self.selector = folder, InputFile(folder, "SELECTOR.IN")
        self.warnings: list[str] = []
        # Errors of HYDRUS's own, by which its totals may differ.
        self.notes: list[str] = []
        # What it has that surfsnes lacks, and that would change the answer.
        self.refusals: list[str] = []
        self.flags: dict[str, float] = {}
        self.weather: dict[str, Array] = {}

    def read(self) -> None:
        self._read_basics(self.selector)
        self._read_profile(self.open("PROFILE.DAT"))

    def open(self, name: str) -> InputFile:
        return InputFile(self._folder, name)

    def refuse(self, feature: str, key: str) -> None:
        """The reading goes on, so that one message can list all such features."""
        self.refusals.append(f"{key}: {feature} is not supported")

    def refusal(self) -> CaseError:
        *others, last = dict.fromkeys(self.refusals)
        effect = "; each" if others else ", and"
        return CaseError(f"{'; '.join([*others, last])}{effect} would change the answer")

    def take_switches(self, file: InputFile, names: str, optional: str = "") -> None:
        """The optional ones came with later versions, which have added further ones since."""
        self.flags |= file.record(names)
        known = [*names.split(), *optional.split()]
        for place, value in enumerate(file.rest, len(names.split())):
            label = file.labels[place] if place < len(file.labels) else "lDummy"
            if place < len(known):
                self.flags[known[place]] = value
            elif value and label != "lDummy":
                self.refuse("this option", label[:30])
            elif value:
                self.warnings.append(f"{file.name}: an unnamed switch after {known[-1]} is ignored")
        for name, feature in _REFUSED.items():
            if self.flags.get(name):
                self.refuse(feature, name)

    def _read_basics(self, file: InputFile) -> None:
        _, _, self.title, _, length, time, self.mass_unit = (file.line() for _ in range(7))
        time = time.lower()
        if length.lower() not in _LENGTHS or time[:1] not in _TIMES or time.startswith("mo"):
            raise file.fault(f"unknown units {length[:20]!r} and {time[:20]!r}")
        self.units = {"length": length.lower(), "time": _TIMES[time[0]]}
        self.take_switches(
            file, "lWat lChem lTemp lSink lRoot lShort lWDep lScreen lVariabBC lEquil", "lInverse"
        )
        if "lCO2" in file.labels:
            raise CaseError("lCO2: this is a project of UNSATCHEM, which is not supported")
        if file.version > 2:
            self.take_switches(
                file,
                "lSnow lHP1 lMeteo lVapor",
                "lActiveU lFluxes lIrrig" + " lPart lCosmic" * (file.version > 4),
            )
        if self.flags.get("lHP1"):
            self.refusals.clear()
            raise CaseError("lHP1: this is a project of HP1, whose geochemistry is not supported")
        for name in ("lVapor", "lWDep"):
            if self.flags.get(name) and not self.flags["lTemp"]:
                self.refuse("this without heat transport", name)
        for name, extra in (("lPart", "the particles' paths"), ("lCosmic", "neutron counts")):
            if self.flags.get(name):
                self.warnings.append(f"{name}: {extra} are not written")
        if self.flags.get("lInverse"):
            self.warnings.append("lInverse: FIT.IN is not read, so the case has the first guesses")
        sizes = file.record("NMat NLay CosAlpha")
        self.materials, self.cosine = file.count(sizes["NMat"], "NMat", 1), sizes["CosAlpha"]
        if not 0 <= self.cosine <= 1:
            self.refuse(f"a gravity of {self.cosine:g} times the earth's", "CosAlpha")

    def _read_profile(self, file: InputFile) -> None:
        for _ in range(file.count(file.numbers(1, "the number of fixed points")[0], "that number")):
            file.line()
        sizes = file.record("NumNP iTemp NS", is_labelled=False)
        count, self.solutes = file.count(sizes["NumNP"], "NumNP", 2), file.count(sizes["NS"], "NS")
        names = ["n", "x", "h", "Mat", "Lay", "Beta", "Axz", "Bxz", "Dxz"]
        names += ["Temp"] * bool(self.flags["lChem"] or self.flags["lTemp"])
        names += [f"Conc{i + 1}" for i in range(self.solutes) if self.flags["lChem"]]
        slow = [f"SConc{i + 1}" for i in range(self.solutes)]
        rows: list[list[float]] = []
        for node in range(1, count + 1):
            row = file.numbers(len(names), " ".join(names), wraps=False)
            if row[0] != node:
                raise file.fault(f"expected node {node}, but found {row[0]:g}")
            if row[3] not in range(1, self.materials + 1):
                raise file.fault(f"Mat is {row[3]:g}, but NMat is {self.materials}")
            if rows and row[1] >= rows[-1][1]:
                raise file.fault("x must fall from node to node")
            rows.append(row + (file.rest + [0.0] * len(slow))[: len(slow)])
        # From the base up, as surfsnes has them.
        self.nodes: dict[str, Array] = dict(zip(names + slow, np.array(rows[::-1]).T, strict=True))
        self.z = np.array([float(f"{x - rows[-1][1]:.10g}") for x in self.nodes["x"]])
        self.material = self.nodes["Mat"].astype(int) - 1
        observed = 0 if file.is_at_end else file.count(file.numbers(1, "NObs")[0], "NObs")
        self.observed = [int(n) for n in file.numbers(observed, "the observation nodes")]
        if not all(1 <= node <= count for node in self.observed):
            raise file.fault(f"an observation node lies outside 1 to {count}")

    def read_times(self) -> None:
        file = self.selector
        file.block("C")
        count = file.count(file.record("dt dtMin dtMax dMul dMul2 ItMin ItMax MPL")["MPL"], "MPL")
        self.start, self.end = file.record("tInit tMax").values()
        if not 0 <= self.start < self.end:
            raise file.fault("tInit must be at least 0, and less than tMax")
        if file.version > 2:
            file.record("lPrintD nPrintSteps tPrintInterval")
        self.print_times = file.labelled(count, "TPrint")

    def read_weather(self, *, has_root_depth: bool) -> None:
        file = self.open("ATMOSPH.IN")
        file.line()
        file.record("MaxAL")
        if file.version > 3:
            self.take_switches(
                file,
                "lDailyVar lSinusVar lLAI",
                "lBCCycles lInterc" + " lHeadInt" * (file.version > 4),
            )
        extinction = file.record("rExtinct")["rExtinct"] if self.flags.get("lLAI") else None
        self.deepest_pond = file.record("hCritS")["hCritS"]
        file.line()
        names = ["tAtm", "Prec", "rSoil", "rRoot", "hCritA", "rB", "hB", "hT"]
        names += ["tTop", "tBot", "Ampl"] * bool(self.flags["lTemp"] or self.flags["lChem"])
        for number in range(1, self.solutes + 1) if self.flags["lChem"] else ():
            names += [f"cTop{number}", f"cBot{number}"]
        names += ["RootDepth"] * has_root_depth
        self.weather = weather = self.read_records(file, names)
        if extinction is not None:  # Beer's law shares the demand out by the leaf area index.
            cover = -np.expm1(-max(extinction, 0.1) * weather["rRoot"].clip(0))
            weather["rRoot"], weather["rSoil"] = weather["rSoil"] * [cover, 1 - cover]
        if self.flags.get("lDailyVar"):
            self._add_daily_cycle()

    def _add_daily_cycle(self) -> None:
        """Both potential rates follow a sine by day, and are 0.24 of their mean by night."""
        hour, ends = UnitSystem(**self.units).convert(1, "h", TIME), self.weather["tAtm"]
        hours = np.arange(math.floor(self.start / hour) + 1, min(self.end / hour, MOST_ROWS))
        times = np.unique(np.append(hour * hours, ends).round(10))
        self.weather = {
            n: own[np.searchsorted(ends.round(10), times)] for n, own in self.weather.items()
        }
        day = np.linspace(0, 1, 24 * 60 + 1)
        shape = np.maximum(2.75 * np.sin(2 * np.pi * day - np.pi / 2), 0.24)
        whole, part = np.divmod(np.append(self.start, times) / (24 * hour), 1)
        so_far = whole + np.interp(part, day, (shape.cumsum() - shape[0]) / shape[1:].sum())
        for name in ("rSoil", "rRoot"):
            self.weather[name] = self.weather[name] * np.diff(so_far) / np.diff(whole + part)
        self.weather["tAtm"] = times

    def read_records(self, file: InputFile, names: list[str]) -> dict[str, Array]:
        """Those of the run, by column. The first is the time."""
        rows: list[list[float]] = []
        while not file.is_at_end and not (rows and rows[-1][0] >= self.end):
            row = file.numbers(len(names), " ".join(names), wraps=False)
            if rows and row[0] < rows[-1][0]:
                raise file.fault(f"{names[0]} = {row[0]:g} follows {rows[-1][0]:g}")
            if row[0] > (rows[-1][0] if rows else self.start):
                rows.append(row)
        if not rows:
            raise file.fault(f"has no record after tInit = {self.start:g}")
        if rows[-1][0] < self.end:
            self.end = rows[-1][0]
            self.warnings.append(
                f"tMax: the run ends with {file.name}, at {self.end:g}, as HYDRUS's does"
            )
        return dict(zip(names, np.array(rows).T, strict=True))
