#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Writes the benchmark's results into the manual: its tables, its chart and a copy of the JSON."""
import argparse
import json
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))

import chart  # noqa: E402
import report  # noqa: E402


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('json', type=Path, help='from bench.py -o')
    parser.add_argument('--top', type=Path, default=HERE.parent.parent, help='the source tree')
    args = parser.parse_args()
    if not args.json.exists():
        parser.error(f'{args.json} is missing; run make bench first')
    results = json.loads(args.json.read_text())
    tables, docs = results['tables'], args.top / 'docs'
    if 'transit' not in tables:
        parser.error(f'{args.json} lacks the table transit; run make bench first')
    if results.get('smoke') and args.top == parser.get_default('top'):
        parser.error(f'{args.json} holds a smoke run; remove it and run make bench')

    page, readme = docs / 'performance.md', args.top / 'README.md'
    page.write_text(report.fill_in(page.read_text(), {
        'headline': report.headline(tables['transit']),
        'summary': f'{report.machines(results)}\n\n{report.summary(tables)}',
        'runs': report.runs(results['cases']),
        'tables': '\n\n'.join(report.section(name, table) for name, table in tables.items()),
        'profiles': report.profiles(results['cases']),
    }))
    if readme.exists() and '<!-- headline -->' in readme.read_text():
        readme.write_text(report.fill_in(readme.read_text(),
                                         {'headline': report.headline(tables['transit'])}))
    (docs / 'performance.svg').write_text(chart.draw(results))
    (docs / 'performance.json').write_text(json.dumps(results, separators=(',', ':')) + '\n')


if __name__ == '__main__':
    main()
