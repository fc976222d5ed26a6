"""From samples to medians, ratios and verdicts."""

import json
import statistics
from collections import defaultdict
from dataclasses import dataclass

from groups import EVERHEAP, Row


class Samples:
    """What the programs of one group printed."""

    def __init__(self) -> None:
        self.values: dict[tuple[str, str], list[float]] = defaultdict(list)
        self.answers: dict[str, dict[str, set[object]]] = defaultdict(lambda: defaultdict(set))

    def add(self, line: str) -> None:
        entry = json.loads(line)
        if "question" in entry:
            self.answers[entry["question"]][entry["contender"]].add(entry["value"])
        else:
            self.values[entry["figure"], entry["contender"]].append(entry["value"])

    def median(self, figure: str, contender: str) -> float | None:
        values = self.values.get((figure, contender))
        return statistics.median(values) if values else None

    def disagreements(self) -> list[str]:
        return [
            f"{question}: "
            + "; ".join(
                f"{who} gave {' and '.join(map(str, said))}" for who, said in answers.items()
            )
            for question, answers in self.answers.items()
            if len(set().union(*answers.values())) > 1
        ]


@dataclass(frozen=True)
class Result:
    row: Row
    ours: float
    other_name: str = ""
    other: float | None = None  # None if the row stands alone, or its peer is not installed

    @property
    def gain(self) -> float | None:
        """How many times ours the other's cost is."""
        return self.other / self.ours if self.other and self.ours else None

    @property
    def met(self) -> bool | None:
        """None if there is no target, or nothing to compare with."""
        if self.row.limit is not None:
            return self.ours <= self.row.limit
        if self.other is not None and self.row.faster is not None:
            return self.other >= self.ours * self.row.faster
        if self.other is not None and self.row.within is not None:
            return self.ours <= self.other * self.row.within
        return None


def evaluate(row: Row, samples: Samples) -> Result:
    ours = samples.median(row.figure, row.contender)
    if ours is None:
        raise SystemExit(f"bench: no sample of {row.figure!r} came for {row.contender}")
    if row.baseline:
        figure, name = row.baseline
        return Result(row, ours, name, samples.median(figure, EVERHEAP))
    medians = {peer: samples.median(row.figure, peer) for peer in row.peers}
    measured = [(value, peer) for peer, value in medians.items() if value is not None]
    if not measured:
        return Result(row, ours, " or ".join(row.peers))
    other, name = min(measured)
    return Result(row, ours, name, other)
