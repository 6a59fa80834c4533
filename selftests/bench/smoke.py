#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The benchmark at tiny sizes: it measures what it says, and nothing here depends on speed."""
import json
import re
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))

import pim_rows  # noqa: E402
import report  # noqa: E402
import rig  # noqa: E402
import rows  # noqa: E402
from case import Case, parse  # noqa: E402
from lib import Failure, cases, check, defer, env, equal, main, run  # noqa: E402
from plan import INSTRUCTIONS, MATRICES, TIME, Figures  # noqa: E402

SPARSE_FIGURES = [16, 1536, 8, 1536, 1, 168]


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


def test_a_sparse_group_takes_a_packet_per_set():
    """The receivers lie in 16 sets of 256 ids, whose headers take 96 bytes, and in 8 of 1,024."""
    found = bench('-e', 'tc', 'sparse')['tables']['sparse']['rows']
    equal([row['value'] for row in found], SPARSE_FIGURES, 'packets and header bytes')


def test_a_discarded_run_is_in_no_figure():
    """The last run loses its copies, and so ends after its first burst."""
    case = Case('xdp', 'sparse', 1)
    running = rig.Rig(case.router)
    whole_run, done = running._run, []

    def last_run_fails(bursts):
        done.append(bursts)
        if len(done) == 20:
            running.ask('aim', rig.ROUTER, 'to-lan', running.burst, running.traffic.copies,
                        running.traffic.length + 1, running.traffic.frame.hex())
        return whole_run(bursts)

    with mock.patch.object(running, '_run', last_run_fails):
        result = running.measure(case, replace(rig.SMOKE, runs=20))
    check(result['discarded'], 'no run was discarded')
    equal((result['copies'], result['in_xdp']), (16, 0), 'copies, and the share that stays in XDP')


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


def test_late_asserts_miss_the_target_for_duplicates():
    """Made-up elections, in which every flow's first datagram and some repeats are doubled."""
    def election(late):
        firsts = {b'%d\0' % flow: 2 for flow in range(10000)}
        repeats = {b'%d\xff' % flow: 1 + (flow < late) for flow in range(500)}
        return pim_rows.Election(pim_rows.Tally(100, {**firsts, **repeats}), 500, 56)

    def verdicts(plain, packed):
        return [(row.value, row.target.met_by(row.value))
                for row in pim_rows.judge(10000, election(plain), election(packed))
                if row.target and 'doubled' in row.name]

    equal(verdicts(0, 5), [(1, True)])
    equal(verdicts(0, 6), [(1.2, False)])
    equal(verdicts(500, 500), [(100, False)], 'as slow as without packing')


def test_the_manual_is_what_its_results_give():
    top, names = folder(), ('docs/performance.md', 'docs/performance.svg', 'README.md')
    (top / 'docs').mkdir()
    for name in names:
        shutil.copy(Path(env.ROOT, name), top / name)
    run(HERE / 'publish.py', '--top', top, Path(env.ROOT, 'docs/performance.json'))
    equal([name for name in names if (top / name).read_text() != Path(env.ROOT, name).read_text()],
          [], 'files that differ from what docs/performance.json gives')
    results = json.loads((top / 'docs/performance.json').read_text())
    equal([row['value'] for row in results['tables']['sparse']['rows']], SPARSE_FIGURES)


def test_the_manual_has_no_figure_of_its_own():
    page = Path(env.ROOT, 'docs/performance.md').read_text()
    prose = re.sub(r'<!-- \w+ -->.*?<!-- end -->|```.*?```|`.*?`', '', page, flags=re.DOTALL)
    equal(re.findall(r'.*\b\d.*', prose), [], 'lines with a number that nothing generates')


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
