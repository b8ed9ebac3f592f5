"""Draws docs/ratios.svg from the table of commands in docs/performance.md."""

import re
from html import escape
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
ROW = re.compile(r"^\| ([^|]+) \| (\d+) \| troupe \|.*\*\*([\d.]+)×\*\*", re.MULTILINE)
#: In pixels: where bars begin, the length of a ratio of 1, and the height of a row.
LEFT, UNIT, LINE = 270, 130, 20


def draw(rows: list[tuple[str, float]]) -> str:
    width, height = LEFT + UNIT * max(ratio for _, ratio in rows) + 60, LINE * (len(rows) + 3)
    shapes = [
        f'<rect width="{width:.0f}" height="{height}" fill="white"/>',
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
    size = f'width="{width:.0f}" height="{height}" font-family="sans-serif" font-size="12"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *shapes, "</svg>\n"])


if __name__ == "__main__":
    table = ROW.findall((DOCS / "performance.md").read_text())
    bars = [(f"{name}, pipeline {depth}", float(ratio)) for name, depth, ratio in table]
    (DOCS / "ratios.svg").write_text(draw(bars))
