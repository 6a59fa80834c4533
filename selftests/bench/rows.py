# SPDX-License-Identifier: GPL-2.0
"""How a part of the product adds a table to the benchmark.

Each NAME_rows.py in this folder is imported, with selftests/ on the path, and run as root:

    from rows import Row, below, table

    @table('Joining a group')
    def join(smoke: bool) -> Iterator[Row]:
        '''The method, in a few sentences. The manual prints them above the table.'''
        yield Row('join to first packet, median', measure(3 if smoke else 50), 'ms', below(20))

`selftests/bench/bench.py [--smoke] join` runs that table alone. With `smoke`, it takes a few
seconds and its targets are not judged. A measurement that went wrong raises an exception; a missed
target does not.
"""
import importlib
import inspect
import operator
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Iterable, Optional

RELATIONS = {'below': operator.lt, 'at most': operator.le, 'at least': operator.ge,
             'exactly': operator.eq}


@dataclass(frozen=True)
class Target:
    relation: str
    bound: float

    def met_by(self, value: float) -> bool:
        return RELATIONS[self.relation](value, self.bound)


def below(bound: float) -> Target:
    return Target('below', bound)


def at_most(bound: float) -> Target:
    return Target('at most', bound)


def at_least(bound: float) -> Target:
    return Target('at least', bound)


def exactly(bound: float) -> Target:
    return Target('exactly', bound)


@dataclass(frozen=True)
class Row:
    name: str
    value: float
    unit: str = ''
    target: Optional[Target] = None


Measure = Callable[[bool], Iterable[Row]]


@dataclass(frozen=True)
class Table:
    title: str
    method: str
    measure: Measure


TABLES: dict[str, Table] = {}


def table(title: str) -> Callable[[Measure], Measure]:
    """Lists a function as a table, under the function's name."""
    def register(measure: Measure) -> Measure:
        if measure.__name__ in TABLES:
            raise ValueError(f'two tables are named {measure.__name__}')
        TABLES[measure.__name__] = Table(title, inspect.getdoc(measure) or '', measure)
        return measure
    return register


def find_tables() -> dict[str, Table]:
    for path in sorted(Path(__file__).parent.glob('*_rows.py')):
        importlib.import_module(path.stem)
    return TABLES
