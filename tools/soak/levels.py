"""The samples of a run by tenths, and whether its late part is level with its early part."""

import math
import statistics
import time
from collections import Counter, defaultdict
from dataclasses import dataclass

TENTHS = 10
# The first tenth is for warming up. Each part counts as the median of its three tenths.
EARLY, LATE = slice(1, 4), slice(7, 10)
CONTROL = "a bare flush"  # shown, and not judged
TIMED = ("durable", "unsynced", "open", CONTROL)
# Latencies are counted in buckets, each wider than the last by this factor.
BUCKET = 1.05


@dataclass(frozen=True)
class Margin:
    """Late may be `factor` times early, and `slack` more."""

    factor: float
    slack: float
    unit: str
    unit_size: float


MARGINS = {
    "file": Margin(1.25, 4, "MB", 1e6),
    "memory": Margin(1.1, 2, "MB", 1e6),
    "median": Margin(2, 0.1, "ms", 1e-3),
    "99th percentile": Margin(2, 10, "ms", 1e-3),
}
SHARES = {"median": 0.5, "99th percentile": 0.99}


def bucket_of(seconds: float) -> int:
    return round(math.log(max(seconds, 1e-9), BUCKET))


def percentile(buckets: Counter[int], share: float) -> float:
    wanted = share * buckets.total()
    for bucket in sorted(buckets):
        wanted -= buckets[bucket]
        if wanted <= 0:
            return BUCKET**bucket
    return math.nan


@dataclass(frozen=True)
class Series:
    kind: str
    subject: str
    values: list[float]  # one for each tenth, in the margin's unit; NaN where there is no sample

    def part(self, tenths: slice) -> float:
        values = [value for value in self.values[tenths] if not math.isnan(value)]
        return statistics.median(values) if values else math.nan

    @property
    def allowed(self) -> float:
        return self.part(EARLY) * MARGINS[self.kind].factor + MARGINS[self.kind].slack

    @property
    def is_level(self) -> bool:
        """A part without samples is not level."""
        return self.subject == CONTROL or self.part(LATE) <= self.allowed


class History:
    def __init__(self, seconds: float) -> None:
        self.start, self.seconds = time.monotonic(), seconds
        self.peaks: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
        self.latencies: dict[tuple[str, int], Counter[int]] = defaultdict(Counter)

    def is_over(self) -> bool:
        return time.monotonic() >= self.start + self.seconds

    def tenth(self) -> int:
        return min(TENTHS - 1, int((time.monotonic() - self.start) / self.seconds * TENTHS))

    def add_size(self, kind: str, subject: str, size: int) -> None:
        peaks, tenth = self.peaks[kind, subject], self.tenth()
        peaks[tenth] = max(size, peaks.get(tenth, 0))

    def add_latencies(self, report: dict[str, Counter[int]]) -> None:
        for work, buckets in report.items():
            self.latencies[work, self.tenth()].update(buckets)

    def count(self, work: str) -> int:
        return sum(self.latencies[work, tenth].total() for tenth in range(TENTHS))

    def series(self) -> list[Series]:
        lines = {
            key: [peaks.get(tenth, math.nan) for tenth in range(TENTHS)]
            for key, peaks in self.peaks.items()
        }
        for work in TIMED:
            for kind, share in SHARES.items():
                tenths = (self.latencies[work, tenth] for tenth in range(TENTHS))
                lines[kind, work] = [percentile(buckets, share) for buckets in tenths]
        return [
            Series(kind, subject, [value / MARGINS[kind].unit_size for value in values])
            for (kind, subject), values in lines.items()
        ]


def cell(value: float) -> str:
    text = (
        "-" if math.isnan(value) else f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"
    )
    return text.rjust(6)


def table(series: list[Series]) -> str:
    labels = [f"{line.subject}: {line.kind}, {MARGINS[line.kind].unit}" for line in series]
    width = max(map(len, labels))
    headings = (*range(1, TENTHS + 1), "early", "late", "limit")
    lines = ["Tenth".ljust(width) + "".join(f"{heading:>6}" for heading in headings)]
    for label, line in zip(labels, series, strict=True):
        limit = math.nan if line.subject == CONTROL else line.allowed
        figures = (*line.values, line.part(EARLY), line.part(LATE), limit)
        verdict = "" if line.is_level else "  NOT LEVEL"
        lines.append(label.ljust(width) + "".join(map(cell, figures)) + verdict)
    margins = (f"{kind} {m.factor:g} times + {m.slack:g} {m.unit}" for kind, m in MARGINS.items())
    lines.append("Sizes are peaks. Early is the median of tenths 2 to 4, and late of 8 to 10.")
    lines.append("The bare flush uses no store and is not judged. It shows the machine's own pace.")
    lines.append(f"Limits: {'; '.join(margins)}.")
    return "\n".join(lines)
