"""The gross ways in which a real network, and its loggers, differ from the utility's model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from numpy.random import Generator

from benchmarks.toolkit import en
from benchmarks.trials.field import DAY, Layout, add_pattern, junction_indices, open_in_si
from networks.model import Floats, Ints
from networks.units import HOUR

STEP_S = 900  # between readings

Change = tuple[str, int, float]  # a link's id, EPANET's code for a property, and its value


class Reality:
    """An EPANET project in m and L/s. Each trouble is a method that changes it, and returns what it did."""

    def __init__(self, model: Path, layout: Layout, days: int) -> None:
        project, _ = open_in_si(model)
        self.project, self.layout, self.days = project, layout, days
        self.step = en.gettimeparam(project, en.PATTERNSTEP)
        self.hours = np.arange(0, days * DAY, self.step) / HOUR
        self.demands = [
            (i, category) for i in junction_indices(project) for category in range(1, en.getnumdemands(project, i) + 1)
        ]
        self.multiplier = en.getoption(project, en.DEMANDMULT)
        means = {pattern: self._factors(pattern).mean() for pattern in set(map(self._pattern, self.demands))}
        self.mean_demand = self.multiplier * sum(
            max(en.getbasedemand(project, *demand), 0) * means[self._pattern(demand)] for demand in self.demands
        )
        self.graph = nx.Graph(layout.graph)
        self.sound_pressure = self._pressures()

    def save(self, path: Path) -> None:
        """Writes the project, and closes it."""
        en.saveinpfile(self.project, str(path))
        en.deleteproject(self.project)

    def allocation(self, rng: Generator) -> bool:
        """Billing puts demand in the wrong place: a factor of about two at a junction, with the total kept."""
        factors = rng.lognormal(0, 0.7, en.getcount(self.project, en.NODECOUNT) + 1)
        bases = np.array([en.getbasedemand(self.project, *demand) for demand in self.demands])
        moved, drawn = bases * factors[[i for i, _ in self.demands]], bases > 0
        bases = np.where(drawn, moved * bases[drawn].sum() / moved[drawn].sum(), bases)
        for demand, base in zip(self.demands, bases.tolist(), strict=True):
            en.setbasedemand(self.project, *demand, base)
        return True

    def habits(self, rng: Generator) -> bool:
        """Each pattern is a textbook's: the real one is up to an hour off, and differs by a fifth in shape."""
        real = {}
        for demand in self.demands:
            if (pattern := self._pattern(demand)) not in real:
                shape = sum(
                    rng.normal(0, 0.11) * np.cos(2 * np.pi * (k * self.hours / 24 + rng.random())) for k in range(1, 7)
                )
                factors = np.roll(self._factors(pattern), round(rng.uniform(-HOUR, HOUR) / self.step)) * np.exp(shape)
                real[pattern] = add_pattern(self.project, f"habit{pattern}", factors.tolist())
            en.setdemandpattern(self.project, *demand, real[pattern])
        return True

    def customers(self, rng: Generator) -> list[str]:
        """Two works that the model lacks. Each draws 3 to 8% of the town's demand in spells, mostly by day."""
        nodes = rng.choice(self._nodes_above(20), 2, replace=False).tolist()
        for node in nodes:
            drawing, name = np.zeros(len(self.hours)), f"works{len(self.demands)}"
            for day in range(self.days):
                for start in 24 * day + rng.normal(13, 4.5, rng.integers(2, 5)):
                    drawing[(self.hours >= start) & (self.hours < start + rng.uniform(1, 3))] = 1
            add_pattern(self.project, name, drawing.tolist())
            i = en.getnodeindex(self.project, node)
            en.adddemand(self.project, i, rng.uniform(0.03, 0.08) * self.mean_demand / self.multiplier, name, "")
            self.demands.append((i, en.getnumdemands(self.project, i)))
        return nodes

    def seepage(self, rng: Generator) -> bool:
        """Background leakage of 10 to 25% of demand, uneven, that grows faster than the root of pressure."""
        pipes, head = self.layout.leakable, np.mean([p for p in self.layout.pressure.values() if p > 0])
        weights, lengths = rng.lognormal(0, 1, len(pipes)), [self.layout.pipes[pipe][2] for pipe in pipes]
        per_metre = rng.uniform(0.1, 0.25) * self.mean_demand / 1000 / (weights @ lengths)
        areas = weights * per_metre * 100 * 1e6 / (0.6 * np.sqrt(2 * 9.81 * head))  # mm² per 100 m
        for pipe, area in zip(pipes, areas, strict=True):
            self._set(pipe, en.LEAK_AREA, area / 2)
            self._set(pipe, en.LEAK_EXPAN, area / 2 / head)
        return True

    def ageing(self, rng: Generator) -> str:
        """A quarter of the town, in one piece, has old iron: about twice the head loss."""
        centre, pipes = rng.choice(list(self.layout.pressure)), self.layout.leakable
        reach = nx.single_source_dijkstra_path_length(self.graph, centre, weight="length")
        old = sorted(pipes, key=lambda pipe: reach.get(self.layout.pipes[pipe][0], np.inf))[: len(pipes) // 4]
        factors = (0.55, 0.8) if en.getoption(self.project, en.HEADLOSSFORM) == en.HW else (10, 30)
        self._tolerably([(pipe, en.ROUGHNESS, self._get(pipe, en.ROUGHNESS) * rng.uniform(*factors)) for pipe in old])
        return str(centre)

    def diameters(self, rng: Generator) -> list[str]:
        """One pipe in thirty is recorded a size too large or too small."""
        pipes = rng.choice(self.layout.leakable, max(len(self.layout.leakable) // 30, 1), replace=False).tolist()
        return [
            pipe
            for pipe in pipes
            if self._tolerably([(pipe, en.DIAMETER, self._get(pipe, en.DIAMETER) * rng.choice([2 / 3, 3 / 2]))])
        ]

    def shut(self, rng: Generator) -> list[str]:
        """Two valves were left shut after a repair."""
        shut: list[str] = []
        for pipe in rng.permutation(self.layout.leakable).tolist():
            ends = self.layout.pipes[pipe][:2]
            if len(shut) < 2 and self._is_in_a_loop(ends) and self._tolerably([(pipe, en.INITSTATUS, 0)]):
                self.graph.remove_edge(*ends)
                shut.append(pipe)
        return shut

    def unmapped(self, rng: Generator) -> list[list[str]]:
        """Two cross-connections that the map lacks, between junctions that are near on the ground and far by pipe."""
        nodes = self._nodes_above(10)
        index = {node: en.getnodeindex(self.project, node) for node in nodes}
        xy = np.array([en.getcoord(self.project, index[node]) for node in nodes])
        head = {n: self.layout.pressure[n] + en.getnodevalue(self.project, index[n], en.ELEVATION) for n in nodes}
        usual = [
            np.median([self._get(pipe, what) for pipe in self.layout.leakable])
            for what in (en.LENGTH, en.DIAMETER, en.ROUGHNESS)
        ]
        made: list[list[str]] = []
        for at in rng.permutation(len(nodes)):
            near = nx.single_source_shortest_path_length(self.graph, nodes[at], 5)
            others = [nodes[k] for k in np.argsort(np.hypot(*(xy - xy[at]).T))[:6]]
            if far := [node for node in others if node not in near and abs(head[node] - head[nodes[at]]) < 5]:
                link = en.addlink(self.project, f"unmapped{len(made)}", en.PIPE, nodes[at], far[0])
                en.setpipedata(self.project, link, *usual, 0)
                made.append([nodes[at], far[0]])
            if len(made) == 2:
                break
        return made

    def regulation(self, rng: Generator) -> bool:
        """Each PRV is set up to 3 m off, and lowered at night. A reservoir's level swings by up to a metre."""
        project = self.project
        error, drop = rng.uniform(-3, 3), rng.uniform(1, 4)  # shared, or valves that feed one zone shut each other
        for k in range(1, en.getcount(project, en.LINKCOUNT) + 1):
            if en.getlinktype(project, k) == en.PRV:
                setting = en.getlinkvalue(project, k, en.INITSETTING) + error + rng.uniform(-0.15, 0.15)
                en.setlinkvalue(project, k, en.INITSETTING, setting - drop)
                for hour, value in ((6, setting), (23, setting - drop)):
                    en.addcontrol(project, en.TIMEOFDAY, k, value, 0, hour * HOUR)
        for i in range(1, en.getcount(project, en.NODECOUNT) + 1):
            level = en.getnodevalue(project, i, en.ELEVATION)
            if en.getnodetype(project, i) == en.RESERVOIR and level > 1 and not en.getnodevalue(project, i, en.PATTERN):
                swing = rng.uniform(0.1, 0.5) * np.cos(2 * np.pi * (self.hours / rng.uniform(18, 40) + rng.random()))
                en.setnodevalue(project, i, en.PATTERN, add_pattern(project, f"swing{i}", (1 + swing / level).tolist()))
        return True

    def _nodes_above(self, metres: float) -> list[str]:
        return [node for node, pressure in self.layout.pressure.items() if pressure > metres]

    def _is_in_a_loop(self, ends: tuple[str, str]) -> bool:
        return self.graph.has_edge(*ends) and nx.has_path(nx.restricted_view(self.graph, [], [ends]), *ends)

    def _get(self, link: str, what: int) -> float:
        return en.getlinkvalue(self.project, en.getlinkindex(self.project, link), what)

    def _set(self, link: str, what: int, value: float) -> None:
        en.setlinkvalue(self.project, en.getlinkindex(self.project, link), what, float(value))

    def _pattern(self, demand: tuple[int, int]) -> int:
        return en.getdemandpattern(self.project, *demand) or int(en.getoption(self.project, en.DEMANDPATTERN))

    def _factors(self, pattern: int) -> Floats:
        if not pattern:
            return np.ones(len(self.hours))
        periods = range(1, en.getpatternlen(self.project, pattern) + 1)
        return np.resize([en.getpatternvalue(self.project, pattern, at) for at in periods], len(self.hours))

    def _pressures(self) -> Floats:
        """At 08:00 on the patterns' clock."""
        project = self.project
        start = en.gettimeparam(project, en.PATTERNSTART)
        en.settimeparam(project, en.PATTERNSTART, start + 8 * HOUR)
        en.openH(project)
        en.initH(project, en.NOSAVE)
        en.runH(project)
        pressures = np.array([en.getnodevalue(project, i, en.PRESSURE) for i in junction_indices(project)])
        en.closeH(project)
        en.settimeparam(project, en.PATTERNSTART, start)
        return pressures

    def _tolerably(self, changes: Sequence[Change]) -> bool:
        """Make the changes, unless customers would have complained long ago."""
        before = [(link, what, self._get(link, what)) for link, what, _ in changes]
        for change in changes:
            self._set(*change)
        if (self._pressures() >= np.minimum(self.sound_pressure / 2, self.sound_pressure - 1)).all():
            return True
        for change in before:
            self._set(*change)
        return False


def levels(pressures: Floats, rng: Generator) -> Ints:
    """A fifth of the loggers stand 1 to 5 m from the height that the model gives them."""
    wrong = _some_loggers(pressures, 5, rng)
    pressures[:, wrong] += rng.uniform(1, 5, len(wrong)) * rng.choice([-1, 1], len(wrong))
    return wrong


def clocks(pressures: Floats, rng: Generator) -> Ints:
    """A tenth of the loggers were never put on summer time."""
    wrong, hour = _some_loggers(pressures, 10, rng), HOUR // STEP_S
    pressures[:-hour, wrong], pressures[-hour:, wrong] = pressures[hour:, wrong], np.nan
    return wrong


def wear(pressures: Floats, rng: Generator) -> Ints:
    """Each logger has a gain error of 0.3%, follows the day's warmth by 2 cm, and now and then has a gap or a spike."""
    rows, count = pressures.shape
    hours = np.arange(rows)[:, None] * STEP_S / HOUR
    pressures *= rng.normal(1, 0.003, count)
    pressures += rng.normal(0, 0.02, count) * np.cos(2 * np.pi * (hours - 15) / 24)
    pressures += (rng.random(pressures.shape) < 0.005) * rng.normal(0, 2, pressures.shape)
    for column in rng.choice(count, count // 4):
        start = rng.integers(rows)
        pressures[start : start + rng.integers(4, 30), column] = np.nan
    return np.arange(0)


def _some_loggers(pressures: Floats, one_in: int, rng: Generator) -> Ints:
    return rng.choice(pressures.shape[1], max(pressures.shape[1] // one_in, 1), replace=False)


OF_THE_NETWORK: dict[str, Any] = {
    name: getattr(Reality, name)
    for name in (
        "allocation",
        "habits",
        "customers",
        "seepage",
        "ageing",
        "diameters",
        "shut",
        "unmapped",
        "regulation",
    )
}
# Each spoils the pressures [time, logger] in place, and returns the loggers that it singled out.
OF_THE_LOGGERS = {"levels": levels, "clocks": clocks, "wear": wear}
TROUBLES = (*OF_THE_NETWORK, *OF_THE_LOGGERS)
