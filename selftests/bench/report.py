# SPDX-License-Identifier: GPL-2.0
"""The results as Markdown, which is also what a terminal shows."""
import math
import re
import textwrap
from typing import Any, Iterable, Optional

from plan import Figures, Matrix
from rows import Row

Json = dict[str, Any]


def finite(value: float) -> Optional[float]:
    return round(value, 4) if math.isfinite(value) else None


def row_json(row: Row, judged: bool) -> Json:
    entry = {'name': row.name, 'value': finite(row.value), 'unit': row.unit}
    if row.target and judged:
        entry['target'] = f'{row.target.relation} {row.target.bound:,.10g}'
        entry['met'] = row.target.met_by(row.value)
    return entry


def table_json(title: str, method: str, rows: Iterable[Row], judged: bool) -> Json:
    return {'title': title, 'method': method, 'rows': [row_json(row, judged) for row in rows]}


def matrix_json(matrix: Matrix, figures: Figures, judged: bool) -> Json:
    columns = matrix.columns()
    costs = {label: [finite(figures.get(unit, matrix.case(shape, engine)))
                     for unit, engine in columns] for label, shape in matrix.shapes.items()}
    return {**table_json(matrix.title, matrix.method, matrix.judge(figures), judged),
            'columns': columns, 'costs': costs}


def number(value: Optional[float]) -> str:
    if value is None:
        return '-'
    if abs(value) >= 100 or value == int(value):
        return f'{value:,.0f}'
    return f'{value:.1f}' if abs(value) >= 10 else f'{value:.2f}'


def grid(lines: list[list[str]], right: Iterable[int]) -> str:
    """The first line is the heading; the columns in `right` hold numbers."""
    widths = [max(3, *map(len, column)) for column in zip(*lines)]
    right = set(right)
    rule = ['-' * (width - 1) + (':' if n in right else '-') for n, width in enumerate(widths)]
    return '\n'.join('| ' + ' | '.join((cell.rjust if n in right else cell.ljust)(widths[n])
                                       for n, cell in enumerate(line)) + ' |'
                     for line in [lines[0], rule, *lines[1:]])


def verdict(row: Json) -> str:
    if 'target' not in row:
        return ''
    return 'not measured' if row['value'] is None else 'met' if row['met'] else '**missed**'


def costs_grid(table: Json) -> str:
    heading = ['Per packet', *(f'{engine}, {unit[:5]}' for unit, engine in table['columns'])]
    lines = [[label, *(number(cost and round(cost)) for cost in costs)]
             for label, costs in table['costs'].items()]
    return grid([heading, *lines], range(1, len(heading)))


def rows_grid(rows: list[Json]) -> str:
    lines = [['Figure', 'Value', 'Unit', 'Target', 'Result']]
    lines += [[row['name'], number(row['value']), row['unit'], row.get('target', ''), verdict(row)]
              for row in rows]
    width = 5 if any('target' in row for row in rows) else 3
    return grid([line[:width] for line in lines], [1])


def section(name: str, table: Json) -> str:
    parts = [f'### {table["title"]} (`{name}`)', textwrap.fill(table['method'], 100)]
    if 'costs' in table:
        parts.append(costs_grid(table))
    if table['rows']:
        parts.append(rows_grid(table['rows']))
    if 'error' in table:
        parts.append('This table is incomplete: its measurement failed.')
    return '\n\n'.join(parts)


def summary(tables: dict[str, Json]) -> str:
    rows = [(table['title'], row) for table in tables.values() for row in table['rows']
            if 'target' in row]
    unmet = [{**row, 'name': f'{title}: {row["name"]}'} for title, row in rows if not row['met']]
    text = f'{len(rows) - len(unmet)} of {len(rows)} targets are met.'
    return f'{text} The others:\n\n{rows_grid(unmet)}' if unmet else text


def machines(results: Json) -> str:
    return '\n'.join(f'- {"Time" if unit == "ns" else "Instructions"}: {text}.'
                     for unit, text in sorted(results['machines'].items(), reverse=True))


def runs(cases: Json) -> str:
    """How the simplest case was measured, in each unit."""
    lines = [['`xdp/transit/1` in', 'Runs', 'Packets per run', 'Packets per burst', 'Frame bytes']]
    for unit, results in cases.items():
        if 'runs' in (result := results.get('xdp/transit/1', {})):
            lines.append([unit, *(number(result[key])
                                  for key in ('runs', 'packets', 'burst', 'length'))])
    return grid(lines, range(1, 5))


def headline(transit: Json) -> str:
    """The transit table's ratios, with a column for each number of copies."""
    values = {row['name']: row['value'] for row in transit['rows']}
    labels = list(transit['costs'])
    ratios = [('XDP: times fewer instructions than ip6mr', 'ip6mr / xdp', 'instructions'),
              ('tc: times fewer instructions than ip6mr', 'ip6mr / tc', 'instructions'),
              ('Module: times fewer instructions than ip6mr', 'ip6mr / kmod', 'instructions'),
              ('XDP: times as fast as tc', 'tc / xdp', 'time'),
              ('XDP: time over that of a bare broadcast', 'xdp / bare', 'time')]
    lines = [[words, *(number(values[f'{ratio}, {label}, in {unit}']) for label in labels)]
             for words, ratio, unit in ratios]
    return grid([['Transit over veth', *labels], *lines], range(1, len(labels) + 1))


def profiles(cases: Json) -> str:
    lines = [['Case', 'Cost', "In mrh's code", 'Costliest kernel functions']]
    for unit, results in cases.items():
        for name, result in sorted(results.items()):
            if 'profile' in result:
                profile = result['profile']
                kernel = [f'`{function}` {cost:,.0f}' for function, cost in
                          profile['functions'].items() if ': ' not in function]
                lines.append([f'`{name}`', f'{result["cost"]:,.0f} {unit}',
                              f'{profile["own"]:,.0f}', ', '.join(kernel[:5])])
    return grid(lines, [1, 2])


def fill_in(page: str, blocks: dict[str, str]) -> str:
    """Replaces what stands between <!-- NAME --> and <!-- end --> for each name."""
    for name, text in blocks.items():
        page, count = re.subn(f'(<!-- {name} -->\n).*?(<!-- end -->)',
                              lambda match: f'{match[1]}\n{text}\n\n{match[2]}', page,
                              flags=re.DOTALL)
        if count != 1:
            raise ValueError(f'the page needs one <!-- {name} --> ... <!-- end -->')
    return page
