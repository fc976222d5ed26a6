"""Results as text, as Markdown tables and as a chart."""

import html
import itertools
import math
import os
import platform
import re
import subprocess
from pathlib import Path

from groups import HEADLINES, TABLES, WHOLE
from results import Result

COLUMNS = ("Work", "Everheap", "Compared with", "Ratio", "Target", "Met")
PAGE_COLUMNS = 4  # targets are for whoever works on Everheap, and are left out of the manual
SCALES = {
    "s": ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")),
    "B": ((1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1, "B")),
}


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:.1f}" if value >= 9.95 else f"{value:.2f}"


def quantity(value: float, unit: str) -> str:
    scales = SCALES[unit]
    size, name = next((scale for scale in scales if value >= scale[0]), scales[-1])
    return f"{rounded(value / size)} {name}"


def ratio(result: Result) -> str:
    """Stated the way round that the target is, and otherwise so that it is above one."""
    gain, row = result.gain, result.row
    if gain is None:
        return ""
    if row.within is None and row.unit == "s" and (row.faster is not None or gain >= 1):
        return f"{rounded(gain)} times as fast"
    share = rounded(1 / gain) if gain <= 100 else "under 0.01"
    return f"{share} times as {'long' if row.unit == 's' else 'much'}"


def target(result: Result) -> str:
    row = result.row
    if row.limit is not None:
        return f"≤ {quantity(row.limit, row.unit)}"
    if row.faster is not None:
        return f"≥ {row.faster:g}"
    return f"≤ {row.within:g}" if row.within is not None else ""


def cells(result: Result) -> tuple[str, ...]:
    unit, other = result.row.unit, ""
    if result.other_name:
        cost = "skipped, not installed" if result.other is None else quantity(result.other, unit)
        other = f"{result.other_name}: {cost}"
    met = {True: "yes", False: "NO", None: ""}[result.met]
    return result.row.work, quantity(result.ours, unit), other, ratio(result), target(result), met


def text(results: list[Result]) -> str:
    table = [COLUMNS, *map(cells, results)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)


def machine(directory: Path) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    listing = subprocess.check_output(["df", "--output=fstype", directory], text=True)
    return (
        f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
        f"{memory:.0f} GiB of memory, {listing.split()[-1]}, "
        f"Linux {'.'.join(platform.release().split('.')[:2])}, CPython {platform.python_version()}"
    )


def markdown(results: list[Result]) -> str:
    """Work that stands beside several peers is named once."""
    rows = [cells(result)[:PAGE_COLUMNS] for result in results]
    lines = [COLUMNS[:PAGE_COLUMNS], ("---",) * PAGE_COLUMNS]
    for above, row in itertools.pairwise([(), *rows]):
        lines.append(("", "", *row[2:]) if row[:2] == above[:2] else row)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write_markdown(path: Path, results: dict[str, list[Result]], origin: str) -> None:
    """Puts each table that has results between its markers in the file, or else at its end."""
    tables = {
        name: [
            r
            for group in groups
            for r in results.get(group, [])
            if r.row.unit == "s" or group in WHOLE
        ]
        for name, groups in TABLES.items()
    }
    tables["memory"] = [
        r for group in results if group not in WHOLE for r in results[group] if r.row.unit == "B"
    ]
    page = path.read_text("utf-8") if path.exists() else ""
    for name in filter(tables.get, tables):
        begin, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
        before, _, rest = page.partition(begin)
        after = rest.partition(end)[2] or "\n"
        page = f"{before}{begin}\n{markdown(tables[name])}\n\n{origin}\n{end}{after}"
    path.write_text(page, "utf-8")


def chart(results: list[Result]) -> str:
    """One bar for each headline row. It brings its own background, to suit light and dark pages."""
    gains = {(result.row.figure, result.other_name): result.gain for result in results}
    bars = [(label, key[1], gain) for key, label in HEADLINES.items() if (gain := gains.get(key))]
    left, span, top, pitch = 210, 300, 46, 26
    bottom = top + pitch * len(bars)
    # The scale is logarithmic, so that twice as fast and half as fast are equally long.
    low = min([0, *(math.log(gain) for *_, gain in bars)])
    high = max([1, *(math.log(gain) for *_, gain in bars)])

    def place(gain: float) -> float:
        return left + span * (math.log(gain) - low) / (high - low)

    even = place(1)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="720" height="{bottom + 30}" role="img"'
        ' font-family="sans-serif" font-size="13" fill="#1f2328">',
        "<title>Everheap's speed as a multiple of its peers'</title>",
        '<rect width="100%" height="100%" rx="6" fill="#ffffff" stroke="#d1d9e0"/>',
        '<text x="16" y="27" font-weight="bold">'
        "How many times as fast Everheap is (logarithmic scale)</text>",
    ]
    for index, (label, peer, gain) in enumerate(bars):
        y = top + pitch * index
        start, end = sorted((even, place(gain)))
        parts += [
            f'<text x="{left - 10}" y="{y + 14}" text-anchor="end">{html.escape(label)}</text>',
            f'<rect x="{start:.1f}" y="{y}" width="{end - start:.1f}" height="18"'
            f' fill="{"#1a7f64" if gain >= 1 else "#bc4c00"}"/>',
            f'<text x="{end + 6:.1f}" y="{y + 14}">'
            f"{rounded(gain)}&#215; {html.escape(peer)}</text>",
        ]
    parts += [
        f'<path d="M{even:.1f} {top - 4}V{bottom}" stroke="#59636e"/>',
        f'<text x="{even:.1f}" y="{bottom + 16}" text-anchor="middle" fill="#59636e">equal</text>',
        "</svg>\n",
    ]
    return "\n".join(parts)
