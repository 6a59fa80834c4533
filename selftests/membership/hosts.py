#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The host requirements of draft-ietf-pim-rfc1112bis; docs/host-requirements.md maps them to cases.

    a -- r1 -- r2 -- b

At "mrh0", applications on r1 and r2 send and receive; at an "edge", those on a and b do.
"""

import errno
import socket
import struct
import sys
from types import SimpleNamespace

import gmp
from gmp import FAMILIES, Wire, new_group, wait_filter
from lib import (Capture, Network, Receiver, Sender, cases, check, defer, equal, fixture, main,
                 packet, wait, wait_equal)
from lib.traffic import PORT

IP_RECVTTL = 12
everywhere = cases(at=("mrh0", "edge"), family=FAMILIES)


@fixture
def lab(engine):
    net = Network()
    a, r1, r2, b = net.host("a"), net.node(1), net.node(2), net.host("b")
    net.chain(a, r1, r2, b, gro=True)
    net.up().start(engine, lines=["membership last-member-interval 0.1"])
    return SimpleNamespace(net=net, a=a, r1=r1, r2=r2, b=b)


def ends(lab, at):
    """The sending box, the receiving box, and the interface by which r2 serves the latter."""
    return (lab.r1, lab.r2, "mrh0") if at == "mrh0" else (lab.a, lab.b, "to-b")


def pair(lab, at, family, **options):
    near, far, _ = ends(lab, at)
    group = new_group(family)
    return Sender(near, group, **options), Receiver(far, group)


def never_arrives(payloads, sender, receiver):
    """What `sender` sends afterwards takes the same way, and so overtakes nothing."""
    sender.deliver([receiver], count=1)
    check(not set(payloads) & set(receiver.poll()), f"{receiver} got what it should not")


def read_one(receiver, sender):
    """The source and the TTL of a fresh datagram."""
    option = socket.IPV6_RECVHOPLIMIT if ":" in receiver.group else IP_RECVTTL
    receiver.sock.setsockopt(receiver.level, option, 1)
    sent, = sender.send()

    def read():
        try:
            data, extra, _, origin = receiver.sock.recvmsg(2000, 100, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return None
        return data == sent and (origin[0], int.from_bytes(extra[0][2], sys.byteorder))

    return wait(read, f"a datagram to {receiver}")


@everywhere
def test_ttl(lab, at, family):
    """6.1: it defaults to 1, which stays on its link. 7.2: 1 is accepted on receipt."""
    sender, receiver = pair(lab, at, family)
    sender.reach(receiver)
    before = lab.r1.agent.counter("drop_ttl_1")
    plain = sender.ns.socket(packet.family_of(sender.group))
    plain.sendto(b"default", (sender.group, PORT))
    never_arrives([b"default"], sender, receiver)
    equal(lab.r1.agent.counter("drop_ttl_1"), before + 1)
    equal(read_one(receiver, Sender(sender.ns, sender.group, ttl=2))[1], 1, "the TTL on receipt")


@cases(family=FAMILIES)
def test_ttl_1_reaches_the_node_as_a_host_of_the_lan(lab, family):
    receiver = Receiver(lab.r1, new_group(family), iface="to-a")
    Sender(lab.a, receiver.group, ttl=1).deliver([receiver])


@cases(family=FAMILIES)
def test_a_socket_on_an_edge_still_hears_its_lan(lab, family):
    """7.1: the node is a host of its LANs too."""
    group = new_group(family)
    on_edge, sender = Receiver(lab.r1, group, iface="to-a"), Sender(lab.a, group)
    sender.deliver([on_edge])
    sender.deliver([on_edge, Receiver(lab.b, group)])
    alone = Receiver(lab.r1, new_group(family), iface="to-a")
    Sender(lab.a, alone.group).reach(alone)
    alone.close()
    wait_equal(lambda: lab.r1.agent.show(f"flows {alone.group}")["flows"], [])


@everywhere
def test_source_address(lab, at, family):
    """6.2: one of the sender's own, unchanged on the way."""
    sender, receiver = pair(lab, at, family)
    sender.reach(receiver)
    own = {row["local"] for link in sender.ns.ip_json("address show scope global")
           for row in link["addr_info"] if row}
    source = read_one(receiver, sender)[0]
    check(source in own, f"{source} is not among {own}")


@cases(family=FAMILIES)
def test_choice_of_interface(lab, family):
    """6.1: mrh0 is the default; a datagram sent on an edge goes there and nowhere else."""
    group = new_group(family)
    on_lan, far, default = Receiver(lab.a, group), Receiver(lab.b, group), Sender(lab.r1, group)
    default.deliver([on_lan, far])
    Sender(lab.r1, group, iface="mrh0").deliver([on_lan, far])
    never_arrives(Sender(lab.r1, group, iface="to-a").deliver([on_lan]), default, far)


@everywhere
def test_loopback(lab, at, family):
    """6.1, 6.2 and 7.3: one copy for the sending host, or none if it says so."""
    looping, far = pair(lab, at, family)
    own = Receiver(looping.ns, looping.group)
    wait_filter(lab.r1, "mrh0" if at == "mrh0" else "to-a", own.group, "exclude")
    looping.deliver([own, far])
    sent = Sender(looping.ns, looping.group, loop=False).deliver([far])
    never_arrives(sent, Sender(far.ns, own.group), own)


@everywhere
def test_joins_are_counted(lab, at, family):
    """7.1 and 7.2: the membership lasts until the last socket leaves, and IGMP or MLD tells."""
    _, far, iface = ends(lab, at)
    sender, first = pair(lab, at, family)
    second = Receiver(far, first.group)
    sender.deliver([first, second])
    first.leave()
    sender.deliver([second], silent=[first])
    second.leave()
    wait_filter(lab.r2, iface, first.group, None)
    try:
        second.leave()
        check(False, "a leave without a join should fail")
    except OSError as error:
        equal(error.errno, errno.EADDRNOTAVAIL)


@everywhere
def test_delivery_follows_each_sockets_membership(lab, at, family):
    """7.1 and 7.2: by group, by source, and by the interface joined on."""
    _, far, _ = ends(lab, at)
    sender, member = pair(lab, at, family)
    group, stranger = member.group, "192.0.2.9" if family == 4 else "2001:db8:9::9"
    sender.deliver([member], silent=[Receiver(far, group, join=False),
                                     Receiver(far, group, stranger)])
    member.close()

    # Only a static listener brings this group to a host that has joined it elsewhere.
    group = new_group(family)
    elsewhere, witness = Receiver(far, group, iface="lo"), Receiver(lab.r1, group)
    lab.r2.agent.reload(lab.net.config(lab.r2, f"join {group} on {ends(lab, at)[2]}"))
    defer(lab.r2.agent.reload, lab.net.config(lab.r2, "membership last-member-interval 0.1"))
    wire, sender = Capture(far, "mrh0" if at == "mrh0" else "to-r2"), Sender(sender.ns, group)
    wait(lambda: sender.send() and any(packet.pack(group) in frame and b"0000" in frame
                                       for frame in wire.frames()), "the group to arrive")
    sender.deliver([witness], silent=[elsewhere])


@everywhere
def test_link_local_groups_are_never_forwarded(lab, at, family):
    """8, whatever the TTL. The all-hosts group is among them."""
    near, far, _ = ends(lab, at)
    sender, receiver = pair(lab, at, family)
    iface = "mrh0" if at == "mrh0" else "to-r1"
    listeners, sent = [], []
    for group in ("224.0.0.1", "224.0.0.251") if family == 4 else ("ff02::1", "ff12::fb"):
        listeners += [Receiver(lab.r2, group, iface="mrh0"), Receiver(lab.b, group, iface="to-r2")]
        source = near.ports[0].address(family)
        sent += Sender(near, group, source=source, iface=iface, ttl=255).send(3)
        equal(lab.r2.agent.show(f"groups {group}")["groups"], [])
    sender.deliver([receiver])
    for listener in listeners:
        check(not set(sent) & set(listener.poll()), f"{listener} got a link-local group")


@everywhere
def test_all_hosts_group_is_joined(lab, at, family):
    """7.2"""
    group, iface = "224.0.0.1" if family == 4 else "ff02::1", "mrh0" if at == "mrh0" else "to-a"
    joined = lab.r1.ip_json(f"maddress show dev {iface}")[0]["maddr"]
    check(group in [row.get("address") for row in joined], joined)


def send_raw(lab, at, datagram):
    """Past the checks of the sender's own stack."""
    box, iface = (lab.r1, "mrh0") if at == "mrh0" else (lab.a, "to-r1")
    kind = packet.ETH_P_IP if datagram[0] >> 4 == 4 else packet.ETH_P_IPV6
    box.socket(socket.AF_PACKET, socket.SOCK_DGRAM).sendto(
        datagram, (iface, kind, 0, 0, packet.group_mac(packet.destination_of(datagram))))


@everywhere
def test_no_multicast_source(lab, at, family):
    """6.2 and 7.2: a socket bound to a group sends from its host, and a forgery is dropped."""
    sender, receiver = pair(lab, at, family)
    sender.reach(receiver)
    before = lab.r1.agent.counter("drop_bad_source")
    send_raw(lab, at, packet.datagram(new_group(family), receiver.group, b"forged"))
    never_arrives([b"forged"], sender, receiver)
    equal(lab.r1.agent.counter("drop_bad_source"), before + 1)
    bound = Sender(sender.ns, sender.group, source=new_group(family))
    equal(read_one(receiver, bound)[0], read_one(receiver, sender)[0], "the source")


def icmp_errors(lab):
    """How many each box has sent, those that it wrote itself among them."""
    counts = {}
    for box in (lab.a, lab.r1, lab.r2, lab.b):
        with box, open("/proc/thread-self/net/snmp") as v4, \
                open("/proc/thread-self/net/snmp6") as v6:
            rows = [line.split()[1:] for line in v4 if line.startswith("IcmpMsg:")]
            pairs = [item for names, values in zip(rows[::2], rows[1::2])
                     for item in zip(names, values)] + [line.split() for line in v6]
        errors = [f"OutType{n}" for n in (3, 4, 5, 11, 12)] + \
            [f"Icmp6OutType{n}" for n in (1, 2, 3, 4, 137)]
        counts.update({(box.name, name): int(n) for name, n in pairs if name in errors})
    return counts


@everywhere
def test_no_icmp_error(lab, at, family):
    """7.2: not for a spent TTL, a group without members, a closed port or an unknown protocol."""
    sender, receiver = pair(lab, at, family)
    sender.reach(receiver)
    before, source = icmp_errors(lab), sender.ns.ports[0].address(family)
    Sender(sender.ns, sender.group, ttl=1).send(3)
    Sender(sender.ns, new_group(family)).send(3)
    Sender(sender.ns, sender.group, port=PORT + 1).send(3)
    send_raw(lab, at, packet.ip(source, sender.group, 253, b"unknown"))
    sender.deliver([receiver])
    lab.r1.agent.show("status")
    equal(icmp_errors(lab), before, "ICMP errors sent")


def test_packet_too_big_is_the_exception(lab):
    """RFC 4443 2.4 (e.3)"""
    sender, receiver = pair(lab, "edge", 6)
    sender.reach(receiver)
    wire = Capture(lab.a, "to-r1")
    sender.send(size=1452)
    error, = wire.expect(lambda p: packet.upper_layer(p)[0] == packet.ICMPV6 and
                         packet.upper_layer(p)[1][0] == 2, "Packet Too Big")
    check(1280 <= struct.unpack("!I", packet.upper_layer(error)[1][4:8])[0] < 1500, "its MTU")


@everywhere
def test_mac_mapping_and_its_aliases(lab, at, family):
    """6.4 and 7.4: groups that share an Ethernet address are kept apart."""
    near, far, _ = ends(lab, at)
    group = new_group(family)
    alias = group.replace("239.1.", "238.129.").replace("ff05::", "ff08::1:0:")
    equal(packet.group_mac(alias), packet.group_mac(group))
    wire, member = Wire(lab.b.ports[0]), Receiver(far, group)
    Sender(near, group).reach(member)
    sent = Sender(near, alias).deliver([Receiver(lab.r1, alias)])
    never_arrives(sent, Sender(near, group), member)
    check(not set(sent) & set(wire.poll()), "the alias came to the LAN")

    other = Receiver(far, alias)
    Sender(near, alias).deliver([other, Receiver(lab.b, alias)], silent=[member])
    macs = {frame[:6] for frame in wire.frames() if packet.pack(alias) in frame[14:54]
            and packet.upper_layer(frame[14:])[0] == packet.UDP}
    equal(macs, {packet.group_mac(group)})


@everywhere
def test_any_number_of_groups(lab, at, family):
    """7.4: an edge opens its filter to all multicast, and a host's many joins all arrive."""
    near, far, _ = ends(lab, at)
    first = new_group(family).replace("239.1.", "239.2.").replace("::1:", "::2:")
    receivers = [Receiver(far, gmp.nth(first, i << 8)) for i in range(100)]
    for receiver in receivers[::33]:
        Sender(near, receiver.group).deliver([receiver], count=1)
    link, = lab.r1.ip_json("-d link show dev to-a")
    check(link.get("allmulti") or "ALLMULTI" in link["flags"], "the edge should take all multicast")


@cases(family=FAMILIES)
def test_boundary(lab, family):
    """RFC 2365: nothing of the range crosses the edge either way, and all else still does."""
    inside = new_group(family).replace("ff05", "ff15")
    outside = inside.replace("239.1.", "239.3.").replace("ff15", "ff16")
    members = {box: Receiver(box, inside) for box in (lab.a, lab.r2, lab.b)}
    from_a, from_b = Sender(lab.a, inside), Sender(lab.b, inside)
    from_a.deliver([members[lab.r2], members[lab.b]])
    line = "boundary 239.1.0.0/16 on to-b" if family == 4 else "boundary scope 5 on to-b"
    plain = lab.r2.agent.config
    defer(lab.r2.agent.reload, plain)
    lab.r2.agent.reload(plain + f"{line}\njoin {inside} on to-b\n")
    wait_equal(lambda: gmp.entry(lab.r2, "to-b", inside)["learned"], "static")

    from_a.deliver([members[lab.r2]], silent=[members[lab.b]])
    before, sent = lab.r2.agent.counter("drop_boundary"), from_b.send(5)
    lab.r2.agent.wait_counter("drop_boundary", before + 5)
    Sender(lab.a, outside).deliver([Receiver(lab.b, outside)])
    Sender(lab.b, outside).deliver([Receiver(lab.a, outside)])
    check(not set(sent) & {*members[lab.a].poll(), *members[lab.r2].poll()}, "it leaked")

    lab.r2.agent.reload(plain)
    from_a.deliver([members[lab.b]])
    from_b.deliver([members[lab.a]])


main(globals())
