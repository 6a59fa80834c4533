# SPDX-License-Identifier: GPL-2.0
"""The few netlink dumps that every test needs: starting ip or tc for them is slow in a VM."""

import ctypes
import socket
import struct
from collections import namedtuple

NLMSG_ERROR, NLMSG_DONE = 2, 3
NLM_F_REQUEST_DUMP = 0x301
RTM_GETLINK, RTM_GETTFILTER = 18, 46
IFLA_ADDRESS, IFLA_IFNAME, IFLA_MTU, IFLA_XDP = 1, 3, 4, 43
IFLA_XDP_PROG_ID = 4
TCA_OPTIONS, TCA_BPF_ID = 2, 11
TC_INGRESS, TC_EGRESS = 0xfffffff2, 0xfffffff3
BPF_TCX_INGRESS, BPF_TCX_EGRESS = 46, 47
IFF_RUNNING, IFF_ALLMULTI = 0x40, 0x200

LinkState = namedtuple("LinkState", "index flags mac mtu xdp")


def attributes(data):
    found = {}
    while len(data) >= 4:
        size, kind = struct.unpack_from("HH", data)
        found[kind & 0x3fff] = data[4:size]
        data = data[size + 3 & ~3:]
    return found


def _number(data):
    return struct.unpack("I", data)[0] if data else 0


def dump(kind, request):
    """Returns (fixed part, attributes) for each object in the caller's namespace."""
    found = []
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as sock:
        sock.send(struct.pack("IHHII", 16 + len(request), kind, NLM_F_REQUEST_DUMP, 1, 0) + request)
        while True:
            data = sock.recv(65536)
            while data:
                size, reply = struct.unpack_from("IH", data)
                if reply in (NLMSG_DONE, NLMSG_ERROR):
                    return found
                body, data = data[16:size], data[size + 3 & ~3:]
                found.append((body[:len(request)], attributes(body[len(request):])))


def links():
    found = {}
    for fixed, attrs in dump(RTM_GETLINK, bytes(16)):
        xdp = attributes(attrs.get(IFLA_XDP, b"")).get(IFLA_XDP_PROG_ID)
        found[attrs[IFLA_IFNAME][:-1].decode(errors="replace")] = LinkState(
            *struct.unpack_from("II", fixed, 4), attrs.get(IFLA_ADDRESS),
            _number(attrs[IFLA_MTU]), _number(xdp))
    return found


def tcx_programs(index, hooks=(BPF_TCX_INGRESS, BPF_TCX_EGRESS)):
    """The ids of the programs on an interface's tcx hooks, in the order in which they run."""
    libbpf, found = ctypes.CDLL("libbpf.so.1"), []
    for hook in hooks:
        ids, count = (ctypes.c_uint32 * 64)(), ctypes.c_uint32(64)
        if not libbpf.bpf_prog_query(index, hook, 0, None, ids, ctypes.byref(count)):
            found += ids[:count.value]
    return found


def tc_programs(index):
    """The ids of the BPF programs on an interface's tcx hooks and in its tc filters."""
    filters = [attributes(attrs.get(TCA_OPTIONS, b""))
               for parent in (TC_INGRESS, TC_EGRESS)
               for _, attrs in dump(RTM_GETTFILTER, struct.pack("IIIII", 0, index, 0, parent, 0))]
    return tcx_programs(index) + [_number(options[TCA_BPF_ID])
                                  for options in filters if TCA_BPF_ID in options]
