#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Runs the benchmark's tables, all or by name."""
import argparse
import importlib
import sys
from pathlib import Path

import rows

HERE = Path(__file__).resolve().parent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('names', nargs='*')
    parser.add_argument('--smoke', action='store_true', help='tiny sizes')
    args = parser.parse_args()
    sys.path.append(str(HERE.parent))
    for path in sorted(HERE.glob('*_rows.py')):
        importlib.import_module(path.stem)
    for name in args.names or rows.TABLES:
        for row in rows.TABLES[name].measure(args.smoke):
            print(row)


if __name__ == '__main__':
    main()
