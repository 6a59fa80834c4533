#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The module's generic netlink family, spoken to directly: what it takes and what it refuses."""

import errno
import os
import random
import struct

from lib import (Capture, Netns, Network, Receiver, check, env, equal, main, packet, sid, wait)
from lib.traffic import drain
from lib.rtnl import attributes
from module import (CORE, DUMP, EDGE, FROM_CORE, FROM_EDGES, LOCAL, Attr, Cmd, Family, addr,
                    attribute, encode, hop, node, tables, u16, u32)

GROUP, SOURCE = "ff3e::1234", "2001:db8:99::1"
HEADER = packet.mrh(0, "::", packet.bitstring([2]))
PORT_ASK, EVENT_NO_FLOW = 0x20, 6
NOBODY = 65534


def configured():
    """A namespace whose tables have the core link c and the local port mrh0."""
    ns = Netns("a")
    ns.ip("link add mrh0 up type mrh", "link add c up type veth peer name e")
    family = Family(ns)
    ports = u32(ns.ifindex("c"), CORE, 0, ns.ifindex("mrh0"), LOCAL | PORT_ASK, 0)
    family.do(Cmd.SET_TABLES, **tables(ports=ports))
    return ns, family, ports


def state(family):
    return family.do(Cmd.GET_TABLES), family.dump(Cmd.GET_FLOW)


def check_refused(family, command, rows):
    before = state(family)
    for reason, values in rows:
        reply = family.ask(command, **values)
        check(reply.error in (errno.EINVAL, errno.ERANGE) and reason in reply.reason,
              f"expected '{reason}' for {list(values)}, got {reply}")
        equal(state(family), before, f"the state after '{reason}'")


def test_inert_until_configured():
    net = Network()
    a, b = net.node(1), net.node(2)
    net.link(a, b)
    net.up()
    a.ip("link add mrh0 up type mrh")
    equal(a.ip_json("-d link show mrh0")[0]["linkinfo"]["info_kind"], "mrh")
    receiver, wire = Receiver(a, GROUP, iface="mrh0"), Capture(b, b.to(a))
    family, other = Family(a), Family(b)

    def send(data):
        inner = packet.datagram(SOURCE, GROUP, data)
        wire.send(packet.encapsulate(sid(2), sid(1), inner, [1]), a.to(b).mac)
        return data

    def kernel_refuses(data):
        """RFC 8200 4.4: an unknown routing type gets a Parameter Problem."""
        send(data)
        wire.expect(lambda p: p[6] == packet.ICMPV6 and p[40] == 4 and data in p, "an ICMP error")

    ports = u32(a.ifindex(a.to(b)), CORE, 0, a.ifindex("mrh0"), LOCAL, 0)
    other.do(Cmd.SET_TABLES, **tables(ports=u32(b.ifindex(b.to(a)), CORE, 0)))
    equal(family.ask(Cmd.GET_TABLES).error, errno.ENODATA)
    kernel_refuses(b"before")
    family.do(Cmd.SET_TABLES, **tables(ports=ports))
    receiver.expect([send(b"during")])
    family.do(Cmd.FLUSH)
    kernel_refuses(b"after")
    equal(receiver.poll(), [b"during"])
    equal(other.ask(Cmd.GET_TABLES).error, 0, "the other namespace's tables")


def test_bad_tables():
    ns, family, _ = configured()
    core, local = ns.ifindex("c"), ns.ifindex("mrh0")
    rows = [("missing", {name: None}) for name in tables() if name not in ("hops", "nodes")] + [
        ("range", {"id": u16(0)}),
        ("range", {"bsl": u16(4096)}),
        ("range", {"ways": b"\x09"}),
        ("range", {"core_mtu": u32(1279)}),
        ("", {"id": b"\1"}),
        ("", {"sid": bytes(15)}),
        ("nknown attribute", {"group": addr(GROUP)}),
        ("multiple of 32", {"bsl": u16(48)}),
        ("routable", {"sid": addr("fe80::1")}),
        ("routable", {"hops": addr("ff02::1") + hop(2)[16:]}),
        ("routing types", {"type_steering": b"\xfd"}),
        ("routing types", {"type_bitstring": b"\4"}),
        ("middle of a row", {"hops": hop(2)[:-4]}),
        ("meter", {"hops": hop(2, meter=1024)}),
        ("no such hop", {"nodes": node(1) + node(2, 1)}),
        ("no such hop", {"nodes": node(1) + node(2, 0xfffffffe)}),
        ("ascend", {"nodes": node(2) + node(1)}),
        ("ascend", {"nodes": node(0) + node(1)}),
        ("too high", {"nodes": node(1) + node(65536)}),
        ("too high", {"nodes": node(1) + node(8193), "bsl": u16(32)}),
        ("not among", {"nodes": node(2)}),
        ("not among", {"nodes": None}),
        ("twice", {"ports": u32(core, CORE, 0) * 2}),
        ("is 0", {"ports": u32(0, CORE, 0)}),
        ("one of", {"ports": u32(core, EDGE | LOCAL, 0)}),
        ("one of", {"ports": u32(core, 0, 0)}),
        ("one of", {"ports": u32(core, CORE | 0x8000, 0)}),
        ("type mrh", {"ports": u32(core, LOCAL, 0)}),
        ("type mrh", {"ports": u32(local, CORE, 0)}),
        ("only one", {"ports": u32(local, LOCAL, 0, 999, LOCAL, 0)}),
        ("too many", {"ports": b"".join(u32(100 + i, CORE, 0) for i in range(4097))}),
    ]
    check_refused(family, Cmd.SET_TABLES, [(why, tables(**changes)) for why, changes in rows])


def test_tables_in_a_series():
    ns, family, _ = configured()
    before, other = state(family), Family(ns)
    family.do(Cmd.SET_TABLES, first=b"", more=b"", hops=hop(2))
    for start in range(1, 65536, 900):
        ids = range(start, min(start + 900, 65536))
        family.do(Cmd.SET_TABLES, more=b"", nodes=b"".join(u32(i) + bytes(64) for i in ids))
    last = tables(first=None, hops=None, nodes=None, id=u16(65535), ways=b"\x08")
    check("first message" in other.ask(Cmd.SET_TABLES, **last).reason, "another's series")
    equal(state(family), before, "the state before the last message")
    family.do(Cmd.SET_TABLES, **last)
    equal(family.do(Cmd.GET_TABLES)[0][Attr.id], u16(65535))


def test_bad_flows():
    _, family, _ = configured()
    family.do(Cmd.SET_FLOW, group=addr(GROUP), headers=HEADER)
    rows = [
        ("missing", {"group": None}),
        ("", {"group": bytes(4)}),
        ("never forwarded", {"group": addr("ff02::5")}),
        ("never forwarded", {"group": addr("224.0.0.5")}),
        ("never forwarded", {"group": addr("192.0.2.1")}),
        ("families", {"source": addr("192.0.2.1")}),
        ("bit", {"flags": u32(0x100)}),
        ("middle of a row", {"outputs": bytes(6)}),
        ("", {"outputs": bytes(4 * 4097)}),
        ("malformed", {"headers": HEADER[:-8]}),
        ("malformed", {"headers": HEADER + b"\0"}),
        ("malformed", {"headers": packet.patch(HEADER, 3, 6)}),
        ("malformed", {"headers": packet.patch(HEADER, 3, 15)}),
        ("malformed", {"headers": packet.patch(HEADER, 3, 0x8e)}),
        ("malformed", {"headers": packet.mrh(0, "::", bytes(32), tlvs=b"\1\x20")}),
        ("malformed", {"headers": packet.mrh(0, "::", bytes(32), tlvs=bytes(464))}),
        ("too many", {"headers": HEADER * 257}),
    ]
    check_refused(family, Cmd.SET_FLOW,
                  [(why, {"group": addr(GROUP), **changes}) for why, changes in rows])
    for command in Cmd.DEL_FLOW, Cmd.GET_FLOW:
        equal(family.ask(command, group=addr("ff3e::9"))[:2], (errno.ESRCH, "no such flow"))


def test_flows_are_dumped_and_counted():
    ns, family, _ = configured()
    groups = [addr(f"ff3e::1:{i:x}") for i in range(700)]
    for group in groups:
        family.do(Cmd.SET_FLOW, group=group, flags=u32(FROM_EDGES), headers=HEADER)
    family.do(Cmd.DEL_FLOW, group=groups.pop(5))
    equal(sorted(flow[Attr.group] for flow in family.dump(Cmd.GET_FLOW)), groups)

    datagram = packet.datagram(SOURCE, "ff3e::1:0", b"data")
    for _ in range(2):
        family.do(Cmd.INJECT, input=u32(ns.ifindex("mrh0")), packet=datagram)
        family.do(Cmd.SET_FLOW, group=groups[0], flags=u32(FROM_EDGES))
    flow, = family.do(Cmd.GET_FLOW, group=groups[0])
    equal(struct.unpack("QQ", flow[Attr.packets] + flow[Attr.bytes]), (2, 2 * len(datagram)))
    equal(family.ask(Cmd.INJECT, input=u32(ns.ifindex("c")), packet=datagram).error, errno.ENODEV)


def test_events_end_with_their_socket():
    ns, family, _ = configured()
    listener, datagram = Family(ns), packet.datagram(SOURCE, GROUP, b"data")
    listener.do(Cmd.LISTEN)
    family.do(Cmd.INJECT, input=u32(ns.ifindex("mrh0")), packet=datagram)
    event = attributes(wait(lambda: list(drain(listener.sock)), "an event")[0][0][20:])
    equal((event[Attr.event], event[Attr.packet]), (u32(EVENT_NO_FLOW), datagram))

    port = listener.sock.getsockname()
    heir = ns.socket(listener.sock.family, listener.sock.type, listener.sock.proto)
    listener.sock.close()
    heir.bind(port)
    family.do(Cmd.INJECT, input=u32(ns.ifindex("mrh0")), packet=datagram)
    equal(list(drain(heir)), [], "events for the next owner of the port")


def test_changes_need_net_admin():
    _, family, _ = configured()
    before = state(family)
    os.seteuid(NOBODY)
    try:
        replies = {command: family.ask(command) for command in Cmd}
        replies[Cmd.GET_MEMBERS] = family.talk(Cmd.GET_MEMBERS, b"", DUMP)
    finally:
        os.seteuid(0)
    refused = {command for command, reply in replies.items() if reply.error == errno.EPERM}
    equal(refused, {Cmd.SET_TABLES, Cmd.FLUSH, Cmd.SET_FLOW, Cmd.DEL_FLOW, Cmd.GET_FLOW,
                    Cmd.INJECT, Cmd.LISTEN, Cmd.GET_MEMBERS})
    equal(state(family), before)


def test_unknown_commands_and_attributes():
    _, family, _ = configured()
    for command in 0, Cmd.EVENT, Cmd.MEMBER, 200:
        equal(family.talk(command, b"").error, errno.EOPNOTSUPP, f"command {command}")
    for command in set(Cmd) - {Cmd.EVENT, Cmd.MEMBER, Cmd.GET_MEMBERS}:
        equal(family.talk(command, attribute(99, b"")).error, errno.EINVAL, command.name)


def test_mutated_requests():
    """The runner judges the kernel's log; what is taken here is then used by injected packets."""
    ns, family, ports = configured()
    rng, local = random.Random(env.SEED), u32(ns.ifindex("mrh0"))
    ns.ip("link set e up", f"route add {sid(2)} dev c")
    tree = packet.mrh(0, "::", bytes([0, 2, 1, 1]), kind=packet.STEERING)
    requests = [(Cmd.SET_TABLES, encode(**tables(ports=ports, core_mtu=u32(1280))))]
    for source, group in (SOURCE, GROUP), ("192.0.2.1", "239.1.1.1"):
        requests.append((Cmd.SET_FLOW, encode(group=addr(group), outputs=ports,
                                              flags=u32(FROM_CORE | FROM_EDGES),
                                              headers=HEADER + tree)))
        for size in 8, 1230:
            datagram = packet.datagram(source, group, bytes(size))
            requests.append((Cmd.INJECT, encode(input=local, packet=datagram)))
    outcomes = set()
    for _ in range(1500):
        command, body = rng.choice(requests)
        for _ in range(rng.randrange(3)):
            body = packet.patch(body, rng.randrange(min(len(body), 330)), rng.getrandbits(8))
        outcomes.add((command, bool(family.talk(command, body).error)))
    equal(len(outcomes), 6, "commands that were both taken and refused")


main(globals())
