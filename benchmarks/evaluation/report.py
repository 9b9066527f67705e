"""Tables in Markdown, and plots."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median, quantiles
from typing import Any

from benchmarks.evaluation.updates import (
    CAUSAL,
    CENTRAL,
    CONTENDERS,
    FLOOR,
    OURS,
    PAPER,
    PAPER_CENTRAL,
    UNDECLARED,
    UNDECLARED_CENTRAL,
    Sample,
)

TIMES = {"moved_ms": "traffic moved", "completion_ms": "known to be done"}


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    def cell(value: Any) -> str:
        return (
            f"{value:.{0 if value >= 100 else 1 if value >= 3 else 2}f}"
            if type(value) is float
            else str(value)
        )

    header = list({key: None for row in rows for key in row})
    lines = [
        header,
        ["---"] * len(header),
        *([cell(row.get(k, "")) for k in header] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _series(samples: Sequence[Sample], name: str, key: str) -> list[float]:
    return [sample[name][key] for sample in samples if key in sample.get(name, ())]


def _percentiles(values: Sequence[float]) -> list[float]:
    cuts = quantiles(values, n=100, method="inclusive") if len(values) > 1 else [*values] * 99
    return [cuts[49], cuts[89], cuts[98]]


def update_table(samples: Sequence[Sample]) -> str:
    """Times at the median, 90th and 99th percentile; savings compare like percentiles."""
    rows = []
    for name in (*CONTENDERS, CAUSAL, FLOOR):
        row = {"": name}
        rival = UNDECLARED_CENTRAL if name in (UNDECLARED, UNDECLARED_CENTRAL) else CENTRAL
        for key, words in TIMES.items():
            if times := _series(samples, name, key):
                own, base = _percentiles(times), _percentiles(_series(samples, rival, key))
                row[f"{words}, ms"] = " / ".join(f"{ms:.0f}" for ms in own)
                row[f"{words}, saved"] = " / ".join(f"{1 - a / b:.0%}" for a, b in zip(own, base))
        for key in ("messages", "datagrams", "acks"):
            if counts := _series(samples, name, key):
                row[key] = f"{median(counts):.0f}"
        rows += [row] if len(row) > 1 else []
    ran = [sample for sample in samples if OURS in sample]
    over_floor = {
        words: median(s[OURS][key] / s[FLOOR][key] for s in ran) for key, words in TIMES.items()
    }
    methods = Counter(sample[OURS]["method"] for sample in ran)
    methods.update(s["refused"]["status"] for s in samples if "refused" in s)
    return (
        f"{table(rows)}\n\nMedian time over the floor: "
        + ", ".join(f"{words} {ratio:.2f}" for words, ratio in over_floor.items())
        + ". Planned as: "
        + ", ".join(f"{method} {count}" for method, count in methods.most_common())
        + "."
    )


def plot_cdfs(cases: Mapping[str, Sequence[Sample]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 0.6 + 2.7 * len(cases)), layout="constrained")
    grid = figure.subplots(len(cases), len(TIMES), squeeze=False, sharey=True)
    styles = dict(
        zip(
            (OURS, PAPER, CENTRAL, PAPER_CENTRAL, CAUSAL, FLOOR),
            [("C0", "-"), ("C0", "--"), ("C1", "-"), ("C1", "--"), ("0.3", ":"), ("0.6", "-.")],
        )
    )
    for row, (case, samples) in zip(grid, cases.items()):
        for axes, (key, words) in zip(row, TIMES.items()):
            for name, (colour, dashes) in styles.items():
                if times := _series(samples, name, key):
                    axes.ecdf(times, label=name, color=colour, linestyle=dashes)
            longest = max(_percentiles(t)[2] for n in styles if (t := _series(samples, n, key)))
            axes.set(title=f"{case}: {words}", xlabel="ms", xlim=(0, 1.05 * longest))
            axes.grid(alpha=0.3)
        row[0].set_ylabel("share of updates")
    figure.legend(*grid[0][0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(path, dpi=100)
