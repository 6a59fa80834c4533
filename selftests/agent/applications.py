#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Applications that know nothing of mrh0."""

import itertools

from common import pair
from lib import Receiver, Sender, cases, check, drain, equal, fixture, main, wait, wait_equal

GROUPS = {4: "239.1.1.1", 6: "ff05::1:1"}
NUMBERS = itertools.count(1)


@fixture
def nodes(engine):
    return pair(engine)


def new_group(family):
    """An earlier case's leave may still be on its way, and would close the way for a moment."""
    return {4: "239.1.2.{}", 6: "ff05::2:{}"}[family].format(next(NUMBERS))


def routed_to(ns, address):
    done = ns.run(f"ip route get {address}", check=False)
    return done.stdout.partition(" dev ")[2].partition(" ")[0]


def source_seen(r1, r2, group):
    receiver, sender = Receiver(r2, group), Sender(r1, group)
    return wait(lambda: sender.send() and [a[0] for _, a in drain(receiver.sock)], "a datagram")[0]


@cases(family=(4, 6))
def test_no_interface_is_named(nodes, family):
    r1, r2 = nodes
    group = new_group(family)
    Sender(r1, group).deliver([Receiver(r1, group), Receiver(r2, group)])
    equal(source_seen(r1, r2, group), r1.sid if family == 6 else r1.ip4, "source")


@cases(family=(4, 6))
def test_a_connected_socket(nodes, family):
    r1, r2 = nodes
    sender = Sender(r1, new_group(family))
    sender.sock.connect((sender.group, sender.port))
    sender.write = lambda data: sender.sock.send(data) and data
    sender.deliver([Receiver(r2, sender.group)])


@cases(engine=("tc",))
def test_the_ipv4_source_follows_the_hosts_addresses(nodes):
    r1 = nodes[0]
    lines, loopback, core = r1.agent.config.splitlines(), r1.ip4, r1.ports[0].ip4
    again = f"address del {loopback}/32 dev lo", f"address add {loopback}/32 dev lo"

    def state():
        addresses = r1.ip_json("-4 address show dev mrh0")[0]["addr_info"]
        return [(row["local"], routed_to(r1, f"239.1.1.1 from {row['local']}"))
                for row in addresses if row["scope"] == "global"]

    for change, sources in ((lambda: r1.ip(again[0]), [core]),
                            (lambda: r1.ip(again[1]), [loopback]),
                            (lambda: r1.ip(*again), [loopback]),
                            (lambda: r1.agent.reload(lines + [f"ipv4-source {core}"]), [core]),
                            (lambda: r1.agent.reload(lines + ["ipv4-source off"]), []),
                            (lambda: r1.agent.reload(lines), [loopback]),
                            (lambda: r1.ip("address add 192.0.2.1/32 dev mrh0"), ["192.0.2.1"]),
                            (lambda: r1.ip("address del 192.0.2.1/32 dev mrh0"), [loopback])):
        change()
        wait_equal(state, [(source, "mrh0") for source in sources], "addresses of mrh0")


@cases(strictness=(1, 2))
def test_rp_filter_drops_nothing(nodes, strictness):
    r1, r2 = nodes
    r2.sysctl("net.ipv4.conf.all.rp_filter", strictness)
    r2.sysctl("net.ipv4.conf.mrh0.rp_filter", 1)
    group = new_group(4)
    Sender(r1, group).deliver([Receiver(r2, group)])


@cases(engine=("tc",))
def test_only_forwardable_groups_are_routed(nodes):
    r1 = nodes[0]
    for group in "224.0.1.0", "224.255.0.1", "231.0.0.1", "239.255.255.255", "ff03::1", "ffff::1":
        equal(routed_to(r1, group), "mrh0", group)
    check(routed_to(r1, "224.0.0.255") != "mrh0", "224.0.0.0/24 should stay on its link")
    routes = [row["dst"] for row in r1.ip_json("-6 route show table local dev mrh0 proto 17")]
    equal(sorted(routes), sorted(f"ff{flags:x}{scope}" for flags in range(16)
                                 for scope in ("3::/16", "4::/14", "8::/13")), "IPv6 routes")


@cases(engine=("tc",))
def test_deleted_routes_return(nodes):
    r1 = nodes[0]
    r1.ip("route del 232.0.0.0/5 dev mrh0 table local", "route del ff04::/14 dev mrh0 table local")
    for group in GROUPS.values():
        wait_equal(lambda: routed_to(r1, group), "mrh0", group)


@cases(engine=("tc",))
def test_the_sid_goes_and_returns(nodes):
    r1, r2 = nodes
    r1.ip(f"address del {r1.sid}/128 dev lo")
    done = r1.agent.mrh("show status", check=False)
    check(done.returncode == 1 and "lost its SID" in done.stdout, done.stdout)
    r1.ip(f"address add {r1.sid}/128 dev lo")
    r1.agent.wait_ready()
    equal(source_seen(r1, r2, "ff05::1:2"), r1.sid, "source")


@cases(engine=("tc",))
def test_the_mtu_leaves_room_for_the_headers(nodes):
    r1 = nodes[0]
    lines = r1.agent.config.splitlines()
    tree = f"flow add ff3e::9 tree 2({','.join(map(str, range(3, 22)))})"
    r1.agent.reload(lines + [f"node {i} 2001:db8:eeee::{i}" for i in range(3, 22)])
    for change, mtu in ((lambda: None, 1500 - 40 - 56),
                        (lambda: r1.agent.mrh(tree), 1500 - 40 - 104),
                        (lambda: r1.agent.mrh("flow del ff3e::9"), 1500 - 40 - 56),
                        (lambda: r1.agent.reload(lines + ["bsl 32"]), 1500 - 40 - 32),
                        (lambda: r1.ip("link set to-r2 mtu 9000"), 9000 - 40 - 32),
                        (lambda: r1.ip("link set to-r2 mtu 1300"), 1280)):
        change()
        wait_equal(lambda: r1.links()["mrh0"].mtu, mtu, "MTU of mrh0")


@cases(engine=("tc",))
def test_a_directed_flow_has_a_route_while_it_lasts(nodes):
    r1, address = nodes[0], "2001:db8:d::1"
    r1.agent.mrh(f"flow add {address} to 2")
    with r1.socket() as sock:
        sock.connect((address, 5000))
        equal((routed_to(r1, address), sock.getsockname()[0]), ("mrh0", r1.sid), "route")
    r1.agent.mrh(f"flow del {address}")
    equal(routed_to(r1, address), "", "route")


main(globals())
