"""The table: what is compared with what, and the limit of each ratio."""

from collections.abc import Callable
from dataclasses import dataclass

import measures as m


@dataclass(frozen=True)
class Figure:
    measure: Callable[..., float]
    workload: str
    tool: str = "omk"
    arguments: tuple[str, ...] = ()

    @property
    def is_memory(self) -> bool:
        return self.measure.__name__.endswith(("memory", "size"))


@dataclass(frozen=True)
class Against:
    label: str
    figure: Figure | float
    limit: float | None
    """The highest ratio allowed. Without one, the comparison is only for information."""


@dataclass(frozen=True)
class Row:
    name: str
    ours: Figure
    against: list[Against]


def peers(measure: Callable[..., float], workload: str, *arguments: str, **limits: float | None) -> list[Against]:
    return [Against(tool, Figure(measure, workload, tool, arguments), limit) for tool, limit in limits.items()]


def same(name: str, measure: Callable[..., float], workload: str, **limits: float | None) -> Row:
    """A row in which omk and its peers do the same."""
    return Row(name, Figure(measure, workload), peers(measure, workload, **limits))


def through_ninja(workload: str) -> list[Row]:
    return [
        Row(f"ninja-{workload}-{measure.__name__}", Figure(measure, workload, "omk-ninja"),
            peers(measure, workload, ninja=limit))
        for measure, limit in [(m.full, 1.0), (m.noop, 0.6)]
    ]


def script(name: str, limit: float) -> Row:
    return Row(f"script-{name}", Figure(m.script, "graph", "omk", (name,)), peers(m.script, "graph", name, omake=limit))


def tenfold(name: str, measure: Callable[..., float]) -> Row:
    return Row(f"big-{name}", Figure(measure, "big"), [Against("omk on graph", Figure(measure, "graph"), 12)])


PLAIN = ("--no-shortcuts",)

# A full build comes first, so that the rows after it find their trees built.
ROWS = [
    same("graph-full", m.full, "graph", make=1.05, ninja=None, omake=None),
    same("graph-noop", m.noop, "graph", ninja=0.5, omake=0.15, make=None),
    same("graph-noop-memory", m.noop_memory, "graph", ninja=2, omake=None),
    same("graph-edit", m.edit, "graph", ninja=0.55, omake=None),
    same("graph-edit-memory", m.edit_memory, "graph", ninja=2),
    Row("graph-database", Figure(m.database_size, "graph"), [Against("allowed", 5, 1.0)]),
    Row("graph-noop-commands", Figure(m.noop_with_commands, "graph"), peers(m.noop, "graph", ninja=0.5)),
    Row("graph-plain", Figure(m.noop, "graph", "omk", PLAIN), peers(m.noop, "graph", omake=0.08)),
    Row("graph-plain-memory", Figure(m.noop_memory, "graph", "omk", PLAIN), peers(m.noop_memory, "graph", omake=0.3)),
    same("watch-latency", m.watch, "graph", omake=0.9),
    Row("watch-memory", Figure(m.late_watch_memory, "graph"),
        [Against("first half", Figure(m.early_watch_memory, "graph"), 1.1)]),
    same("mixed-full", m.full, "mixed", ninja=1.1, omake=0.8),
    Row("mixed-store-cost", Figure(m.full, "mixed"),
        [Against("--cache=off", Figure(m.full, "mixed", "omk-uncached"), 1.05)]),
    same("mixed-noop", m.noop, "mixed", ninja=0.8, omake=0.2),
    same("mixed-noop-memory", m.noop_memory, "mixed", ninja=None, omake=None),
    Row("mixed-fresh-copy", Figure(m.fresh_copy, "mixed"), peers(m.full, "mixed", omake=0.1)),
    same("mixed-comment", m.edit, "mixed", omake=0.15, ninja=None),
    same("mixed-touch", m.touch, "mixed", omake=0.15),
    same("mixed-switch-back", m.switch_back, "mixed", omake=0.025, ninja=None),
    same("findlib-full", m.full, "findlib", omake=0.6),
    same("includes-full", m.full, "includes", omake=1.0),
    Row("includes-database", Figure(m.database_size, "includes"), [Against("allowed", 5, 1.0)]),
    *(script(name, limit) for name, limit in [("calls", 0.2), ("lists", 0.33), ("objects", 0.2)]),
    script("one-line", 0.5),
    Row("chain", Figure(m.rebuild, "chain"),
        [Against("best possible", Figure(m.best_schedule, "chain"), 1.05), *peers(m.rebuild, "chain", ninja=None)]),
    Row("need-full", Figure(m.full, "need"), [Against("declared", Figure(m.full, "graph"), 1.05)]),
    Row("need-waiting-memory", Figure(m.full_memory, "wait"), [Against("allowed", 200, 1.0)]),
    *through_ninja("graph"),
    Row("ninja-graph-edit", Figure(m.edit, "graph", "omk-ninja"), peers(m.edit, "graph", ninja=0.55)),
    *through_ninja("mixed"),
    tenfold("noop", m.noop),
    tenfold("edit", m.edit),
    tenfold("noop-memory", m.noop_memory),
]
