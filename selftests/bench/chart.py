# SPDX-License-Identifier: GPL-2.0
"""The transit table as an SVG chart: a panel of bars for each unit."""
from typing import Iterator

from plan import COPIES, INSTRUCTIONS, TIME
from report import Json

WIDTH, MARGIN, HEAD, PANEL, BARS, BAR = 900, 24, 84, 250, 175, 30

# Okabe and Ito's colors, which the color-blind can tell apart.
SERIES = {
    'bare': ('bare broadcast (the limit)', '#b0b0b0'),
    'xdp': ('mrh, xdp', '#0072b2'),
    'tc': ('mrh, tc', '#56b4e9'),
    'kmod': ('mrh, kmod', '#009e73'),
    'ip6mr': ('kernel multicast routing (ip6mr)', '#e69f00'),
}
TITLES = {INSTRUCTIONS: 'Instructions per copy', TIME: 'Nanoseconds per copy'}
CENTERED = 'text-anchor="middle"'


def text(x: float, y: float, words: str, size: int = 13, style: str = '') -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" font-size="{size}" {style}>{words}</text>'


def box(x: float, y: float, width: float, height: float, color: str) -> str:
    return (f'<rect x="{x:.0f}" y="{y:.1f}" width="{width:.0f}" height="{height:.1f}" '
            f'fill="{color}"/>')


def legend() -> Iterator[str]:
    x = MARGIN
    for label, color in SERIES.values():
        yield box(x, 49, 13, 13, color)
        yield text(x + 18, 60, label)
        x += 48 + 6.6 * len(label)


def panel(table: Json, unit: str, machine: str, top: int) -> Iterator[str]:
    columns = {engine: n for n, (its, engine) in enumerate(table['columns']) if its == unit}
    groups = {label: {engine: (costs[n] or 0) / copies for engine, n in columns.items()}
              for copies, (label, costs) in zip(COPIES, table['costs'].items())}
    scale = BARS / (max(max(bars.values()) for bars in groups.values()) or 1)
    pitch, base = (WIDTH - 2 * MARGIN) / len(groups), top + 40 + BARS
    yield text(MARGIN, top + 12, f'<tspan font-weight="bold">{TITLES[unit]}</tspan> ({machine})')
    for n, (label, bars) in enumerate(groups.items()):
        middle = MARGIN + (n + 0.5) * pitch
        yield text(middle, base + 18, label, style=CENTERED)
        for place, (engine, value) in enumerate(bars.items()):
            x, y = middle + (place - len(bars) / 2) * (BAR + 1), base - value * scale
            if value > 0:
                yield box(x, y, BAR, value * scale, SERIES[engine][1])
                yield text(x + BAR / 2, y - 4, f'{value:.0f}', 10, CENTERED)
    yield box(MARGIN, base, WIDTH - 2 * MARGIN, 1, '#444')


def draw(results: Json) -> str:
    height = HEAD + PANEL * len(TITLES)
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
             f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" fill="#222">',
             box(0, 0, WIDTH, height, 'white'),
             text(MARGIN, 32, 'Cost of transit over veth, sink included; lower is better', 17,
                  'font-weight="bold"'), *legend()]
    for n, unit in enumerate(TITLES):
        machine = results['machines'].get(unit, 'not measured').replace('&', '&amp;')
        parts += panel(results['tables']['transit'], unit, machine, HEAD + n * PANEL)
    return '\n'.join([*parts, '</svg>\n'])
