"""Draws the charts. As a script, it makes docs/ratios.svg from docs/performance.md."""

import math
import re
from html import escape
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parents[1] / "docs"
ROW = re.compile(r"^\| ([^|]+) \| (\d+) \| troupe \|.*\*\*([\d.]+)×\*\*", re.MULTILINE)
#: In pixels: where bars begin, the length of a ratio of 1, and the height of a row.
LEFT, UNIT, LINE = 270, 130, 20


def draw(rows: list[tuple[str, float]]) -> str:
    width, height = LEFT + UNIT * max(ratio for _, ratio in rows) + 60, LINE * (len(rows) + 3)
    shapes = [
        '<text x="10" y="20" font-weight="bold">Operations per second of server CPU time</text>',
    ]
    for number, (label, ratio) in enumerate(rows, 2):
        top, length = number * LINE, ratio * UNIT
        colour = "#2f6fb3" if ratio >= 1 else "#c2472f"
        shapes += [
            f'<text x="{LEFT - 8}" y="{top + 12}" text-anchor="end">{escape(label)}</text>',
            f'<rect x="{LEFT}" y="{top}" width="{length:.0f}" height="15" fill="{colour}"/>',
            f'<text x="{LEFT + max(length, UNIT) + 5:.0f}" y="{top + 12}">{ratio:.2f}×</text>',
        ]
    shapes += [
        f'<path d="M{LEFT + UNIT} {2 * LINE - 3}V{height - LINE}" stroke="black"/>',
        f'<text x="{LEFT + UNIT}" y="{height - 6}" text-anchor="middle">the better peer</text>',
    ]
    return image(width, height, shapes)


class Curve(NamedTuple):
    feature: str
    server: str
    #: Recalls, each with its queries per CPU-second.
    points: list[tuple[float, float]]


def draw_recall(curves: list[Curve], target: float) -> str:
    """A feature has one colour. Troupe's lines are solid, and the others dashed."""
    left, right, top, bottom = 60, 560, 40, 380
    recalls, rates = ([point[axis] for it in curves for point in it.points] for axis in (0, 1))
    least, slowest, fastest = math.floor(50 * min(recalls)), min(rates) / 1.1, max(rates) * 1.1

    def x(recall: float) -> float:
        return round(left + (right - left) * (50 * recall - least) / (50 - least), 1)

    def y(rate: float) -> float:
        return round(bottom - (bottom - top) * math.log(rate / slowest, fastest / slowest), 1)

    shapes = [
        '<text x="10" y="20" font-weight="bold">Queries per second of CPU time</text>',
        f'<text x="{(left + right) // 2}" y="{bottom + 36}" text-anchor="middle">recall@10</text>',
        f'<path d="M{x(target)} {top}V{bottom}" stroke="black"/>',
    ]
    for recall in (step / 50 for step in range(least, 51)):
        shapes += [
            f'<path d="M{x(recall)} {top}V{bottom}" stroke="#ddd"/>',
            f'<text x="{x(recall)}" y="{bottom + 16}" text-anchor="middle">{recall:.2f}</text>',
        ]
    for rate in (digit * 10**power for power in range(7) for digit in (1, 2, 5)):
        if slowest <= rate <= fastest:
            shapes += [
                f'<path d="M{left} {y(rate)}H{right}" stroke="#ddd"/>',
                f'<text x="{left - 6}" y="{y(rate)}" dy="4" text-anchor="end">{rate:,}</text>',
            ]
    features = list(dict.fromkeys(curve.feature for curve in curves))
    for number, (feature, server, points) in enumerate(curves):
        colour = ["#2f6fb3", "#c2472f", "#2e8b57", "#666"][features.index(feature)]
        dashes = "none" if server == "troupe" else "5 4"
        style = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
        line, row = " ".join(f"{x(recall)},{y(rate)}" for recall, rate in points), number * LINE
        shapes += [
            f'<polyline points="{line}" {style}/>',
            f'<path d="M{right + 16} {top + row + 6}h28" {style}/>',
            f'<text x="{right + 50}" y="{top + row + 10}">{server}: {feature}</text>',
        ]
    return image(right + 230, bottom + 46, shapes)


def image(width: float, height: int, shapes: list[str]) -> str:
    size = f'width="{width:.0f}" height="{height}"'
    root = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    )
    return "\n".join([root, f'<rect {size} fill="white"/>', *shapes, "</svg>\n"])


if __name__ == "__main__":
    table = ROW.findall((DOCS / "performance.md").read_text())
    bars = [(f"{name}, pipeline {depth}", float(ratio)) for name, depth, ratio in table]
    (DOCS / "ratios.svg").write_text(draw(bars))
