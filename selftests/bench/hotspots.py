# SPDX-License-Identifier: GPL-2.0
"""Where a case's cost goes: by kernel function, and within BPF programs by source line."""
import bisect
import re
from collections import Counter
from typing import Iterator

from rig import NULL, ROUTER, Result, Rig

SAMPLED_NS = 200000000
SYMBOL = r'^(\w+) [tTwW] (bpf_prog_[0-9a-f]{16}_)?(?!__pfx_)(\S+)(\t\[mrh\])?'


class Symbols:
    def __init__(self, entries: list[tuple[int, str]]) -> None:
        self.entries = sorted([(0, 'user space'), *entries])
        self.addresses = [address for address, _ in self.entries]

    def __getitem__(self, address: int) -> str:
        return self.entries[bisect.bisect_right(self.addresses, address) - 1][1]


def kernel_symbols() -> Symbols:
    with open('/proc/kallsyms') as file:
        found = re.findall(SYMBOL, file.read(), re.MULTILINE)
    return Symbols([(int(address, 16), ('bpf: ' if bpf else 'mrh.ko: ' if module else '') + name)
                    for address, bpf, name, module in found])


def costliest(costs: Counter, whole: float) -> dict[str, float]:
    return {name: round(cost, 1) for name, cost in costs.most_common(40) if cost >= whole / 500}


def profile(rig: Rig, result: Result) -> Result:
    """Shares out the cost of the case that the rig has just measured, less the generator's."""
    total = result['cost'] + result['generator']
    functions, lines, symbols = Counter(), Counter(), None
    for target, cost, sign in (ROUTER, total, 1), (NULL, result['generator'], -1):
        bursts = max(1, int(SAMPLED_NS / total / rig.packets(1)))
        run = rig.ask('profile', target, bursts, rig.case.cores)
        symbols = symbols or kernel_symbols()
        source = Symbols([tuple(line) for line in run['lines']])
        for address, samples in Counter(run['samples']).items():
            share = sign * cost * samples / len(run['samples'])
            functions[symbols[address]] += share
            if symbols[address].startswith('bpf: '):
                lines[f'{symbols[address][5:]} {source[address]}'] += share
    own = sum(cost for name, cost in functions.items()
              if ': ' in name and not name.startswith('bpf: load_'))
    return {'own': round(own, 1), 'functions': costliest(functions, result['cost']),
            'lines': costliest(lines, result['cost'] / 4)}


def describe(result: Result) -> Iterator[str]:
    yield f'  in our own code: {result["profile"]["own"]:,.0f}'
    for title in 'functions', 'lines':
        yield f'  {title}'
        for name, cost in result['profile'][title].items():
            yield f'  {cost:10.1f} {cost / result["cost"]:6.1%}  {name}'
