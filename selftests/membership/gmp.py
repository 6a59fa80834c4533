# SPDX-License-Identifier: GPL-2.0
"""IGMP and MLD messages, and ways to see what a node made of them."""

import ipaddress
import itertools
import struct

from lib import Capture, packet, wait_equal

IS_IN, IS_EX, TO_IN, TO_EX, ALLOW, BLOCK = range(1, 7)
FAMILIES = (4, 6)

_numbers = itertools.count(1)


def nth(first, number):
    return str(ipaddress.ip_address(first) + number)


def new_group(family, ssm=False):
    """One that no case has used."""
    firsts = {4: ("239.1.0.0", "232.1.0.0"), 6: ("ff05::1:0", "ff35::8000:0")}
    return nth(firsts[family][ssm], next(_numbers))


def speaker(port, family):
    """The address that a port's IGMP or MLD comes from."""
    return port.ip4 if family == 4 else port.link_local


def wrap(source, destination, body, ttl=1):
    if ":" not in source:
        return packet.ipv4(source, destination, packet.IGMP, packet.with_checksum(body, 2), ttl,
                           options=packet.ROUTER_ALERT4)
    alert = packet.options_header(packet.ICMPV6, packet.ROUTER_ALERT6)
    return packet.ipv6(source, destination, packet.HOPOPTS,
                       alert + packet.icmpv6(source, destination, body), ttl)


def record(kind, group, *sources):
    return struct.pack("!BxH", kind, len(sources)) + b"".join(map(packet.pack, (group, *sources)))


def report(source, records, count=None, ttl=1):
    kind, destination = (143, "ff02::16") if ":" in source else (0x22, "224.0.0.22")
    header = struct.pack("!B5xH", kind, len(records) if count is None else count)
    return wrap(source, destination, header + b"".join(records), ttl)


def reports(source, kind, first, count):
    """Records for `count` groups from `first` on, in packets as full as a host's."""
    size = len(packet.pack(first))
    start, step = int(ipaddress.ip_address(first)), 1440 // (4 + size)
    records = [bytes([kind, 0, 0, 0]) + (start + i).to_bytes(size, "big") for i in range(count)]
    return [report(source, records[i:i + step]) for i in range(0, count, step)]


def is_query(family, source=None, general=True):
    def match(ip_packet):
        protocol, body = packet.upper_layer(ip_packet)
        wanted, group = ((packet.IGMP, b"\x11"), body[4:8]) if family == 4 else \
            ((packet.ICMPV6, b"\x82"), body[8:24])
        return ((protocol, body[:1]) == wanted and any(group) != general and
                source in (None, packet.source_of(ip_packet)))

    return match


class Wire(Capture):
    """All UDP that comes to a port, joined or not. It can stand in for a Receiver."""

    def __init__(self, port):
        super().__init__(port.ns, port)

    def __repr__(self):
        return f"{self.iface} in {self.ns}"

    def poll(self):
        layers = map(packet.upper_layer, self.packets())
        return [segment[8:] for protocol, segment in layers if protocol == packet.UDP]


def edge(node, name):
    """What `show groups` says of an edge. The group narrows the other lists to nothing."""
    return next(row for row in node.agent.show("groups 224.0.0.0")["edges"]
                if row["interface"] == str(name))


def entry(node, iface, group):
    rows = node.agent.show(f"groups {group}")["groups"]
    return next((row for row in rows if row["interface"] == str(iface)), None)


def wait_filter(node, iface, group, mode, *sources):
    """Mode None: until the group is gone. One more request gives the data plane its turn."""
    def current():
        row = entry(node, iface, group)
        return (row["mode"], set(row["sources"])) if row else (None, set())

    wait_equal(current, (mode, set(sources)), f"the filter of {group} on {iface} in {node}")
    node.agent.show("status")


def repeat_soon(ns, iface):
    """Linux repeats a report within a second. Sooner, it cannot disturb a later step."""
    ns.sysctl(f"net/ipv4/conf/{iface}/igmpv3_unsolicited_report_interval", 10)
    ns.sysctl(f"net/ipv6/conf/{iface}/mldv2_unsolicited_report_interval", 10)


def resident_kb(agent, field="RssAnon"):
    with open(f"/proc/{agent.process.pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field))


def force_version(port, family, version):
    key = "net/ipv4/conf/{}/force_igmp_version" if family == 4 else \
        "net/ipv6/conf/{}/force_mld_version"
    port.ns.sysctl(key.format(port), version)
