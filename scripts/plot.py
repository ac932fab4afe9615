"""Draws docs/images/queries.svg from the table of queries in docs/performance.md."""

import math
import re
from html import escape
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
ROW = re.compile(
    r"^\| ([a-z ]+) \| [\d.]+ ms \| [\d.]+ ms \| ([\d.]+)× \|", re.MULTILINE
)
WIDTH, TOP, LINE = 720, 56, 22
PARITY, DECADE = 210, 175


def position(speed: float) -> float:
    return round(PARITY + DECADE * math.log10(speed), 1)


def text(x: float, y: float, anchor: str, words: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(words)}</text>'


def main() -> None:
    rows = ROW.findall((DOCS / "performance.md").read_text(encoding="utf-8"))
    rows.sort(key=lambda row: -float(row[1]))
    bottom = TOP + LINE * len(rows)
    shapes = [
        f'<rect width="{WIDTH}" height="{bottom + 12}" fill="white"/>',
        text(
            16,
            22,
            "start",
            "Speed of each query over Oxigraph's, on a logarithmic scale",
        ),
    ]
    for speed in (1, 10, 100):
        x = position(speed)
        shapes.append(f'<path d="M{x} {TOP - 4}V{bottom}" stroke="#bbb"/>')
        shapes.append(text(x, TOP - 10, "middle", f"{speed}×"))
    for number, (name, figure) in enumerate(rows):
        y, (left, right) = (
            TOP + LINE * number,
            sorted((PARITY, position(float(figure)))),
        )
        colour = "#2563a8" if float(figure) >= 1 else "#c2571a"
        shapes.append(
            f'<path d="M{left} {y + 11}H{right}" stroke="{colour}" stroke-width="14"/>'
        )
        shapes.append(text(150, y + 15, "end", name))
        shapes.append(text(right + 6, y + 15, "start", f"{figure}×"))
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + 12}" '
        f'width="{WIDTH}" font-family="sans-serif" font-size="13">'
    )
    image = "\n".join([head, *shapes, "</svg>\n"])
    (DOCS / "images/queries.svg").write_text(image, encoding="utf-8")


if __name__ == "__main__":
    main()
