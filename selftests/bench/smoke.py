#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The benchmark at tiny sizes: it measures what it says, and nothing here depends on speed."""
import json
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))

import report  # noqa: E402
import rig  # noqa: E402
import rows  # noqa: E402
from case import Case, parse  # noqa: E402
from lib import Failure, cases, check, defer, env, equal, main, run  # noqa: E402
from plan import INSTRUCTIONS, MATRICES, TIME, Figures  # noqa: E402


def folder():
    path = Path(tempfile.mkdtemp())
    defer(shutil.rmtree, path)
    return path


def bench(*names):
    path = folder() / 'results.json'
    run(HERE / 'bench.py', '--smoke', '-t', '-o', path, *names, timeout=10 * env.DEADLINE)
    return json.loads(path.read_text())


def test_every_kind_of_case_arrives(engine):
    expected = {'transit/4': (4, 174), 'transit/1/frame=1400': (1, 1400), 'tree/2': (2, 166),
                'ingress/2': (2, 174), 'egress/1': (1, 78), 'transit/4/active=1000': (4, 174)}
    results = bench(*(f'{engine}/{shape}' for shape in expected))['cases'][TIME]
    equal({name.split('/', 1)[1]: (result['copies'], result['length'])
           for name, result in results.items()}, expected, 'copies and their lengths')
    if engine == 'xdp':
        equal({(result['in_xdp'], result['cached']) for result in results.values()}, {(1, 1)},
              'the shares that stayed in XDP, and that found their devmap')


def test_random_sets_are_counted():
    case = Case('tc', 'transit', 16, sets=65535)
    result = rig.Rig(case.router).measure(case, rig.SMOKE)
    equal(result['lost'], 0, 'copies lost')
    check(6 < result['copies'] < 10, f'{result["copies"]} of 16 neighbors on average')


@cases(router=('bare', 'clone'))
def test_missing_copies_give_no_figure(router):
    case = Case(router, 'transit', 4)
    running = rig.Rig(case.router)
    equal(running.measure(case, rig.SMOKE)['copies'], 4, 'copies')
    running.outside.ip('link set to-out3 down')
    equal(running.time(rig.ROUTER, 2), None, 'the time of a run that lost copies')


def test_copies_on_the_wrong_links_give_no_figure():
    case = Case('bare', 'transit', 4)
    running = rig.Rig(case.router)
    running.router = replace(case.router, links=2)
    with mock.patch.object(rig, 'WARM_TRIES', 2):
        try:
            running.measure(case, rig.SMOKE)
        except Failure:
            return
    raise Failure('four copies on two links passed for four links')


@cases(name=list(rows.find_tables()))
def test_table(name):
    values = [row['value'] for row in bench(name)['tables'][name]['rows']]
    check(values and None not in values, f'the values of {name}: {values}')


def test_names():
    for matrix in MATRICES.values():
        for case in matrix.cases(TIME) + matrix.cases(INSTRUCTIONS):
            equal(parse(str(case)), [case], 'a case from its own name')
    for name in 'transt', 'xdp/transit', 'xdp/transit/0', 'xdp/transit/4/color=1', 'nic/transit/1':
        done = run(HERE / 'bench.py', name, check=False)
        equal((done.returncode, f'{name}: ' in done.stderr), (2, True), f'the answer to {name}')


def test_targets_are_judged():
    equal([target.met_by(2) for target in (rows.below(2), rows.at_most(2), rows.at_least(2),
                                           rows.at_least(3), rows.exactly(2))],
          [False, True, True, False, True])
    figures = Figures({TIME: {'xdp/transit/4': {'cost': -5}, 'bare/transit/4': {'cost': 300}}})
    row = figures.ratio('noise', TIME, ('xdp/transit/4', 'bare/transit/4'), rows.at_most(1.3))
    check(not row.target.met_by(row.value), "a cost below the generator's met a target")


def test_publishing():
    costs = {'ip6mr/transit/1': 6000, 'xdp/transit/1': 1000,
             'ip6mr/transit/2': 6000, 'xdp/transit/2': 2000}
    figures = Figures({INSTRUCTIONS: {name: {'cost': cost} for name, cost in costs.items()}})
    top = folder()
    (top / 'docs').mkdir()
    page = Path(shutil.copy(Path(env.ROOT, 'docs/performance.md'), top / 'docs'))
    (top / 'results.json').write_text(json.dumps({
        'machines': {INSTRUCTIONS: 'a VM'}, 'cases': figures.results,
        'tables': {name: report.matrix_json(matrix, figures, True)
                   for name, matrix in MATRICES.items()}}))
    pages = []
    for _ in range(2):
        run(HERE / 'publish.py', '--top', top, top / 'results.json')
        pages.append(page.read_text())
    equal(pages[1], pages[0], 'the page after publishing twice')
    lines = {' '.join(line.split()) for line in pages[0].splitlines()}
    for line in ('xdp, 1 copy, in instructions | 6 | times | at least 6 | met |',
                 'xdp, 2 copies, in instructions | 3 | times | at least 3.5 | **missed** |',
                 'tc, 1 copy, in instructions | - | times | at least 1.4 | not measured |'):
        check(f'| ip6mr / {line}' in lines, f'the page lacks {line}')
    labels = [node.text for node in ElementTree.parse(top / 'docs/performance.svg').iter()
              if node.text and node.text.isdigit()]
    equal(labels, ['1000', '6000', '1000', '3000'], 'the bars, per copy')


main(globals())
