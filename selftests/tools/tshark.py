# SPDX-License-Identifier: GPL-2.0
"""tshark's view of a capture."""

import json

from lib import run


def tshark(path, fields, *options):
    """Per packet, the values of each of `fields` that it has, in the packet's order."""
    done = run("tshark", "-n", "-r", path, "-T", "json", *options,
               *(word for field in fields for word in ("-e", field)), timeout=120)
    return [packet["_source"]["layers"] for packet in json.loads(done.stdout)]
