#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Runs the benchmark: all of it, or the tables and cases that are named."""
import argparse
import itertools
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))

import case as cases  # noqa: E402
import hotspots  # noqa: E402
import report  # noqa: E402
import rig  # noqa: E402
import rows  # noqa: E402
from lib import Scope, env  # noqa: E402
from plan import INSTRUCTIONS, MATRICES, PROFILED, TIME, Figures  # noqa: E402

UNIT = INSTRUCTIONS if env.IN_VM else TIME

# Under -icount the clock leaps while the guest waits for a file; the VM's runner keeps real time.
GUEST_DEADLINE = 1000000


def arguments() -> argparse.Namespace:
    grammar = cases.__doc__.split('\n', 2)[2]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog=f'tables: {" ".join([*MATRICES, *rows.TABLES])}\n\n{grammar}')
    add = parser.add_argument
    add('names', nargs='*', metavar='TABLE|CASE')
    add('-t', '--time', action='store_true', help='only time, on this machine')
    add('-i', '--instructions', action='store_true', help='only instructions, in the VM')
    add('-e', '--engines', default=','.join(cases.ENGINES), help='only these of a table')
    add('-k', '--kernel', default='6.12', help="the VM's kernel")
    add('-p', '--profile', action='store_true', help="show where each case's cost goes")
    add('-o', '--json', type=Path, help='add the results to this file')
    add('--for-manual', action='store_true', help='profile the cases that the manual explains')
    add('--smoke', action='store_true', help='tiny sizes, and no targets')
    args = parser.parse_intermixed_args()
    try:
        args.cases = [case for name in args.names if name not in {**MATRICES, **rows.TABLES}
                      for case in cases.parse(name)]
    except ValueError as error:
        parser.error(str(error))
    if os.geteuid() and not args.instructions:
        parser.error('this makes network namespaces; run it as root')
    return args


def machine() -> str:
    if env.IN_VM:
        return f'Linux {platform.release()} in QEMU'
    model = re.search(r'model name\s*: (.*)', Path('/proc/cpuinfo').read_text())
    return (f'Linux {platform.release().split("-")[0]} on {os.cpu_count()} cores of '
            f'{model[1] if model else platform.machine()}')


class Bench:
    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args
        self.failures: list[str] = []
        self.results = {'machines': {}, 'cases': {TIME: {}, INSTRUCTIONS: {}}, 'tables': {}}
        if args.json and args.json.exists():
            self.results = json.loads(args.json.read_text())
        if args.smoke:
            self.results['smoke'] = True

    def named(self, tables: dict) -> list[str]:
        return [name for name in tables if name in self.args.names or not self.args.names]

    def wanted(self, unit: str) -> list[cases.Case]:
        """Each case once, those of one router together."""
        found = [case for name in self.named(MATRICES) for case in MATRICES[name].cases(unit)
                 if case.engine in self.args.engines.split(',')] + self.args.cases
        if unit == TIME:
            found = [case for case in found if case.engine not in cases.VM_ONLY]
        cores = len(rig.cpus()) if unit == TIME else 1
        return sorted((case for case in dict.fromkeys(found) if case.cores <= cores),
                      key=lambda case: case.router)

    def routers(self, unit: str) -> list[list[cases.Case]]:
        """The cases to measure. Their old results go, lest one stand in for a failure."""
        wanted = self.wanted(unit)
        for case in wanted:
            self.results['cases'][unit].pop(str(case), None)
        return [list(group) for _, group in itertools.groupby(wanted, lambda case: case.router)]

    def failed(self, what: str) -> None:
        traceback.print_exc()
        self.failures.append(what)

    def measure_on(self, router: rig.Rig, case: cases.Case) -> None:
        result = router.measure(case, rig.SMOKE if self.args.smoke else rig.FULL)
        if self.args.profile or self.args.for_manual and str(case) in PROFILED[UNIT]:
            result['profile'] = hotspots.profile(router, result)
        self.results['cases'][UNIT][str(case)] = result
        remarks = [f'{result["discarded"]} runs discarded'] if result['discarded'] else []
        remarks += [f'{result[key]:.1%} {key}' for key in ('in_xdp', 'cached')
                    if result.get(key, 1) < 1]
        line = f'{case!s:48} {result["cost"]:10,.0f} {UNIT}  {", ".join(remarks)}'.rstrip()
        print(line, *(hotspots.describe(result) if self.args.profile else []), sep='\n', flush=True)

    def measure_here(self) -> None:
        """After a failure, the next case gets a new router."""
        for todo in self.routers(UNIT):
            self.results['machines'][UNIT] = machine()
            router = todo[0].router
            while todo:
                case = None
                try:
                    with Scope():
                        running = rig.Rig(router)
                        while todo:
                            case = todo.pop(0)
                            self.measure_on(running, case)
                except Exception:
                    self.failed(str(case or router))
                    todo = todo if case else []

    def measure_in_vm(self, share: list[cases.Case]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, 'results.json')
            module = ['-m'] if any(case.engine == 'kmod' for case in share) else []
            flags = [f'--{flag}' for flag in ('profile', 'for-manual', 'smoke')
                     if getattr(self.args, flag.replace('-', '_'))]
            if subprocess.call([HERE.parent / 'vm/run.sh', '-i', '-k', self.args.kernel, *module,
                                '-r', '2048', '-w', folder, '-e', f'MRH_BUILD={env.BUILD}',
                                '-e', f'MRH_DEADLINE={GUEST_DEADLINE}',
                                HERE / 'bench.py', '-o', path, *flags, *map(str, share)]):
                self.failures.append('a VM')
            if path.exists():
                guest = json.loads(path.read_text())
                self.results['machines'].update(guest['machines'])
                self.results['cases'][INSTRUCTIONS].update(guest['cases'][INSTRUCTIONS])

    def measure_in_vms(self) -> None:
        """Counts do not depend on load, so a long list is dealt out to two VMs."""
        routers = self.routers(INSTRUCTIONS)
        shares: list[list[cases.Case]] = [[], []] if len(routers) > 8 else [[]]
        # The module's cases stay together, or both VMs would build it at once.
        for group in sorted(routers, key=lambda group: group[0].engine != 'kmod'):
            (shares[0] if group[0].engine == 'kmod' else min(shares, key=len)).extend(group)
        with ThreadPoolExecutor() as pool:
            list(pool.map(self.measure_in_vm, filter(None, shares)))

    def measure_table(self, name: str) -> None:
        table, found, error = rows.TABLES[name], [], {}
        try:
            with Scope():
                for row in table.measure(self.args.smoke):
                    found.append(row)
        except Exception as reason:
            self.failed(name)
            error = {'error': str(reason)}
        self.results['tables'][name] = {
            **report.table_json(table.title, table.method, found, not self.args.smoke), **error}

    def save(self) -> None:
        figures, old = Figures(self.results['cases']), self.results['tables']
        new = {name: report.matrix_json(MATRICES[name], figures, not self.args.smoke)
               for name in MATRICES if name in old or name in self.named(MATRICES)}
        self.results['tables'] = {**new, **{name: old[name] for name in rows.TABLES if name in old}}
        if self.args.json:
            self.args.json.write_text(json.dumps(self.results, indent=1) + '\n')

    def run(self) -> None:
        steps = []
        if not env.IN_VM and (self.args.instructions or not self.args.time):
            steps.append(self.measure_in_vms)
        if self.args.time or not self.args.instructions:
            steps.append(self.measure_here)
            steps += [partial(self.measure_table, name) for name in self.named(rows.TABLES)]
        for step in steps:
            step()
            self.save()

    def show(self) -> None:
        tables = {name: self.results['tables'][name] for name in self.named(self.results['tables'])}
        for name, table in tables.items():
            print('\n' + report.section(name, table))
        if tables and not self.args.smoke:
            print('\n' + report.summary(tables))


def main() -> None:
    if not env.IN_VM:
        rows.find_tables()
    start, bench = time.monotonic(), Bench(arguments())
    bench.run()
    bench.show()
    if not bench.args.names:
        print(f'\nThis took {time.monotonic() - start:.0f} s.')
    if bench.failures:
        sys.exit(f'failed: {", ".join(bench.failures)}')


if __name__ == '__main__':
    main()
