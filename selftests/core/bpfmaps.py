# SPDX-License-Identifier: GPL-2.0
"""Reads a program's maps. bpftool would take minutes to print them."""

import ctypes
import json
import os

from lib import check, run

libbpf = ctypes.CDLL("libbpf.so.1")


def _entries(info):
    fd = libbpf.bpf_map_get_fd_by_id(info["id"])
    check(fd >= 0, f"cannot open {info['name']}")
    key, value = (ctypes.create_string_buffer(info[size]) for size in ("bytes_key", "bytes_value"))
    entries = {}
    while not libbpf.bpf_map_get_next_key(fd, key if entries else None, key):
        libbpf.bpf_map_lookup_elem(fd, key, value)
        entries[key.raw] = value.raw
    os.close(fd)
    return entries


def shared_state(program):
    """By name, the contents of the arrays and hash tables that all CPUs share."""
    ids = json.loads(run(f"bpftool -j prog show id {program}").stdout)["map_ids"]
    maps = [json.loads(run(f"bpftool -j map show id {number}").stdout) for number in ids]
    return {info["name"]: _entries(info) for info in maps if info["type"] in ("array", "hash")}
