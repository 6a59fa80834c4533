# SPDX-License-Identifier: GPL-2.0
"""mrh.ko from the outside: loading it, and its generic netlink family without the agent."""

import enum
import os
import socket
import struct
from collections import namedtuple

from lib import defer, env, packet, run, sid
from lib.rtnl import attributes

NETLINK_GENERIC, SOL_NETLINK, NETLINK_CAP_ACK, NETLINK_EXT_ACK = 16, 270, 10, 11
NLMSG_ERROR, NLMSG_DONE, GENL_ID_CTRL = 2, 3, 16
REQUEST_ACK, DUMP = 0x5, 0x300
CORE, EDGE, LOCAL = 1, 2, 4
FROM_CORE, FROM_EDGES = 1, 2
NO_HOP = 0xffffffff

# Written out, not read from the header: these numbers must never change.
Cmd = enum.IntEnum("Cmd", "SET_TABLES GET_TABLES FLUSH SET_FLOW DEL_FLOW GET_FLOW GET_STATS INJECT "
                   "LISTEN EVENT GET_MEMBERS MEMBER GET_RP GET_FEATURES")
Attr = enum.IntEnum("Attr", "pad id sid bsl subdomain type_bitstring type_steering core_mtu ways "
                    "ports hops nodes first more source group flags input boundaries outputs "
                    "headers packets bytes counters meters event value packet ifindex exclude "
                    "sources rp mtu features")

Reply = namedtuple("Reply", "error reason messages")


def u16(value):
    return struct.pack("H", value)


def u32(*values):
    return struct.pack(f"{len(values)}I", *values)


def mapped(address):
    return address if ":" in address else "::ffff:" + address


def addr(address):
    return packet.pack(mapped(address))


def attribute(kind, value):
    return struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def encode(**values):
    """Leaves out those that are None."""
    return b"".join(attribute(Attr[name], value) for name, value in values.items()
                    if value is not None)


def hop(node_id, ifindex=0, gateway="::", meter=0):
    return addr(sid(node_id)) + addr(gateway) + u32(ifindex, meter)


def node(node_id, row=NO_HOP):
    return u32(node_id, *[row] * 16)


def tables(**changes):
    """The attributes of valid tables for node 1, which knows node 2 and has no port."""
    return {"first": b"", "id": u16(1), "sid": addr(sid(1)), "bsl": u16(256), "subdomain": b"\0",
            "type_bitstring": b"\xfd", "type_steering": b"\xfe", "core_mtu": u32(1500),
            "ways": b"\1", "hops": hop(2), "nodes": node(1) + node(2, 0), **changes}


class Family:
    def __init__(self, ns):
        self.sock = ns.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_GENERIC)
        for option in NETLINK_CAP_ACK, NETLINK_EXT_ACK:
            self.sock.setsockopt(SOL_NETLINK, option, 1)
        self.id = GENL_ID_CTRL
        found = self.talk(3, attribute(2, b"mrh\0"))
        self.id = struct.unpack("H", found.messages[0][1])[0]

    def talk(self, command, body, flags=0):
        self.sock.send(struct.pack("IHHIIBBH", 20 + len(body), self.id, REQUEST_ACK | flags, 1, 0,
                                   command, 1, 0) + body)
        messages = []
        while True:
            data = self.sock.recv(65536)
            while data:
                size, kind = struct.unpack_from("IH", data)
                body, data = data[16:size], data[size + 3 & ~3:]
                if kind not in (NLMSG_ERROR, NLMSG_DONE):
                    messages.append(attributes(body[4:]))
                    continue
                reason = attributes(body[20 if kind == NLMSG_ERROR else 4:]).get(1, b"\0")
                return Reply(-struct.unpack_from("i", body)[0], reason[:-1].decode(), messages)

    def ask(self, command, **values):
        return self.talk(command, encode(**values))

    def do(self, command, **values):
        """Returns the messages of a request that must succeed."""
        reply = self.ask(command, **values)
        if reply.error:
            raise OSError(reply.error, f"{command.name}: {reply.reason}")
        return reply.messages

    def dump(self, command):
        return self.talk(command, b"", DUMP).messages


def load():
    if not os.path.exists("/sys/module/mrh"):
        run("insmod", os.environ["MRH_KO"])


def unload():
    run("rmmod mrh")


def load_probe():
    """Loads a module that calls the exports, and returns a function that asks it."""
    def ask(*words):
        with open("/sys/module/mrh_probe/parameters/question", "r+b", buffering=0) as file:
            file.write(" ".join(map(str, words)).encode())
            file.seek(0)
            return file.read().decode()

    run("insmod", os.path.join(os.path.dirname(os.environ["MRH_KO"]), "../probe/mrh_probe.ko"))
    defer(run, "rmmod mrh_probe")
    return ask


def rp_vectors():
    """(group, RP or None, the words that a refusal must have)"""
    with open(os.path.join(env.VECTORS, "embedded-rp.tsv")) as file:
        rows = [line.rstrip("\n").split("\t") for line in file][1:]
    return [(group, None if rp == "-" else rp, why) for group, rp, why in rows]
