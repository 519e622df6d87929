"""The table and the plot of docs/performance.md."""

import re
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[2] / "docs"
HEADER = (
    "| Work | Ours | Peer | Its time | Speed, × the peer | Tracing and compiling |",
    "| --- | --: | --- | --: | --: | --: |",
)


@dataclass(frozen=True)
class Row:
    """Times are in seconds."""

    work: str
    ours: float
    peer: str
    theirs: float
    compiling: float | None = None

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours

    def __str__(self) -> str:
        cells = self.work, _time(self.ours), self.peer, _time(self.theirs), _rounded(self.ratio), _time(self.compiling)
        return f"| {' | '.join(cells)} |"


def replace_table(lines: list[str]) -> None:
    """The one on the page that has the same first heading."""
    page, heading = DOCS / "performance.md", re.escape(lines[0].split("|")[1])
    text = re.sub(rf"(?m)^\|{heading}\|.*(\n\|.*)*", lambda _: "\n".join(lines), page.read_text("utf-8"))
    page.write_text(text, "utf-8")


def write_table(rows: list[Row]) -> None:
    """Rows that were not measured in this run stay as they are."""
    old = re.findall(rf"(?m)^{re.escape(HEADER[1])}((?:\n\|.*)*)", (DOCS / "performance.md").read_text("utf-8"))[0]
    lines = [*old.strip().splitlines(), *map(str, rows)]
    by_row = {(cells[1], cells[3]): (line, cells) for line in lines for cells in [re.split(r" ?\| ?", line)]}
    replace_table([*HEADER, *(line for line, _ in by_row.values())])
    ratios = {work: float(cells[5].replace(",", "")) for (work, peer), (_, cells) in by_row.items() if peer == "EPANET"}
    if not (shown := list(ratios)[::-1]):
        return
    figure = Figure((8, 0.8 + 0.34 * len(shown)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        [work.replace("`", "") for work in shown], [ratios[work] - 1 for work in shown], left=1, color="#0072b2"
    )
    axes.bar_label(bars, [f"{_rounded(ratios[work])}×" for work in shown], padding=3)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlim=(0.3, 6 * max(ratios.values())), xlabel="Speed on one core, × EPANET 2.3.5")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "speed.png", dpi=110)


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def _time(seconds: float | None) -> str:
    return "" if seconds is None else f"{_rounded(seconds)} s" if seconds >= 1 else f"{_rounded(seconds * 1e3)} ms"
