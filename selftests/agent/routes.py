#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The BIFT against a real kernel's routes and neighbors.

    r1 ---- a
     | \\--- b      Only r1 runs an agent. Node 2 is said to lie behind the plain routers.
     +----- h      An edge.
"""

import fcntl
import os
import struct

from lib import (Agent, Network, Sender, Skip, cases, check, defer, equal, fixture, main,
                 node_lines, sid, wait, wait_equal)

TUNSETIFF, IFF_TUN_NO_PI = 0x400454ca, 0x1001
FAR = sid(2)
A, B, H = (f"via 2001:db8:{n}::2 dev to-{name}" for n, name in enumerate("abh", 1))
NEIGHBOR = "2001:db8:1::2 dev to-a"


class Lab:
    def __init__(self):
        net = Network()
        self.r1, self.a, self.b = net.node(1), net.router("a"), net.router("b")
        for box in self.a, self.b, net.host("h"):
            net.link(self.r1, box)
        net.up(routes=False)
        self.agent = Agent(self.r1, node_lines([1, 2]) + [
            "engine tc", "core to-a to-b tun0", "edge to-h", "flow ff3e::1 to 2"]).start()

    def column(self, key):
        return [row[key] for row in self.agent.show("bift")["bift"] if 2 in row["nodes"]]

    def step(self, commands, *interfaces, ns=None):
        (ns or self.r1).ip(*commands.split("; "))
        wait_equal(lambda: self.column("interface"), list(interfaces), f"ways after {commands}")

    def clear(self):
        self.r1.ip("nexthop flush")
        self.r1.run("ip -6 route flush proto boot")
        wait_equal(lambda: self.column("interface"), [], "ways")

    def neighbor_state(self):
        rows = self.r1.ip_json(f"-6 neighbor show {NEIGHBOR}")
        return rows[0].get("state", [None])[0] if rows else None


@fixture
def lab():
    return Lab()


def test_the_best_route_counts(lab):
    lab.clear()
    equal(lab.agent.show("status")["unreachable"], [2], "unreachable")
    lab.step(f"route add ::/0 {A}", "to-a")
    lab.step(f"route add 2001:db8:ffff::/64 {B}", "to-b")
    lab.step(f"route add {FAR} nexthop {A} nexthop {B}", "to-a", "to-b")
    lab.step(f"route add {FAR} {H} metric 5")
    lab.step(f"route del {FAR} metric 5; route del {FAR} {B}", "to-a")
    lab.step(f"route del {FAR}; route add blackhole 2001:db8:ffff::/80")
    lab.step("route del blackhole 2001:db8:ffff::/80", "to-b")


def test_rules_count(lab):
    lab.clear()
    lab.step(f"route add {FAR} {A}; route replace {FAR} {B} table 7", "to-a")
    for verb, way in ("add", "to-b"), ("del", "to-a"):
        lab.r1.run(f"ip -6 rule {verb} to {FAR} table 7")
        wait_equal(lambda: lab.column("interface"), [way], "ways")


@cases(compat=(1, 0))
def test_nexthop_objects(lab, compat):
    lab.clear()
    lab.r1.sysctl("net.ipv4.nexthop_compat_mode", compat)
    lab.step(f"nexthop add id 1 {A}; nexthop add id 2 {B}; route add {FAR} nhid 1", "to-a")
    lab.step(f"nexthop replace id 1 {B}", "to-b")
    lab.step(f"nexthop replace id 1 {A}; nexthop add id 3 group 1/2; route replace {FAR} nhid 3",
             "to-a", "to-b")
    lab.step("nexthop del id 1", "to-b")
    lab.step("nexthop del id 2")


@cases(compat=(1, 0))
def test_nexthop_objects_that_routes_share(lab, compat):
    """Node 3 is looked up after node 2, whose route the kernel may then name in its place."""
    def step(commands, two, three):
        def ways():
            rows = lab.agent.show("bift")["bift"]
            return [" ".join(sorted(row["interface"] for row in rows if node in row["nodes"]))
                    for node in (2, 3)]

        # The last command makes the agent ask for both again.
        lab.r1.ip(*commands.split("; "), "route replace 2001:db8::/32 nhid 1 table 9")
        wait_equal(ways, [two, three], f"ways after {commands}")

    lab.clear()
    lab.r1.sysctl("net.ipv4.nexthop_compat_mode", compat)
    defer(lab.agent.reload, lab.agent.config)
    lab.agent.reload(lab.agent.config + f"node 3 {sid(3)}\n")
    both, prefix = "to-a to-b", "2001:db8:ffff::/64"
    step(f"nexthop add id 1 {A}; nexthop add id 2 {B}; nexthop add id 3 group 1/2; "
         f"route add {FAR} nhid 3; route add {sid(3)} nhid 1", both, "to-a")
    step(f"route replace {sid(3)} nhid 2", both, "to-b")
    step(f"route add {prefix} nhid 1 metric 9; route add {prefix} nhid 2 metric 5; "
         f"route del {sid(3)}", both, "to-b")
    step(f"route del {prefix} metric 5", both, "to-a")
    step(f"route replace {FAR} nhid 1; route replace {prefix} nhid 3 metric 9", "to-a", both)
    step(f"route replace {FAR} nhid 2", "to-b", both)
    step(f"route replace {FAR} nhid 1; route add {sid(3)} nhid 2", "to-a", "to-b")
    step(f"nexthop del id 2; nexthop add id 2 {B}", "to-a", "to-a")


@cases(backup=("metric", "default"))
def test_carrier_loss_takes_the_next_best_route(lab, backup):
    lab.clear()
    prefix = FAR if backup == "metric" else "::/0"
    lab.step(f"route add {FAR} {A} metric 10; route add {prefix} {B}", "to-a")
    lab.step("link set to-r1 down", "to-b", ns=lab.a)
    lab.step("link set to-r1 up", "to-a", ns=lab.a)


def test_a_neighbor_is_resolved_and_kept_alive(lab):
    lab.clear()
    lab.step(f"neighbor flush dev to-a; route add {FAR} {A}", "to-a")
    wait_equal(lambda: lab.column("mac"), ["02:00:00:01:00:02"], "MAC address")
    lab.r1.sysctl("net.ipv6.neigh.to-a.delay_first_probe_time", 0)
    # Only a probe can mend this, and no packet goes through the stack to cause one.
    lab.r1.ip(f"neighbor replace {NEIGHBOR} lladdr 02:00:00:00:00:99 nud stale")
    lab.r1.sysctl("net.ipv6.neigh.to-a.retrans_time_ms", 50)
    wait_equal(lab.neighbor_state, "REACHABLE", "neighbor state")
    wait_equal(lambda: lab.column("mac"), ["02:00:00:01:00:02"], "MAC address")
    lab.r1.sysctl("net.ipv6.neigh.to-a.retrans_time_ms", 1000)
    installed = lab.agent.counter("tables_installed")
    lab.r1.ip("neighbor flush dev to-a")
    wait_equal(lab.neighbor_state, "REACHABLE", "neighbor state after a flush")
    equal(lab.agent.counter("tables_installed"), installed, "tables installed for a flush")


def test_a_permanent_neighbor_stays_so(lab):
    lab.clear()
    lab.step(f"neighbor replace {NEIGHBOR} lladdr 02:00:00:00:00:77; route add {FAR} {A}",
             "to-a")
    equal((lab.column("mac"), lab.neighbor_state()), (["02:00:00:00:00:77"], "PERMANENT"), "entry")
    lab.r1.ip(f"neighbor del {NEIGHBOR}")
    wait_equal(lambda: lab.column("mac"), ["02:00:00:01:00:02"], "MAC address")


def test_a_silent_gateway_is_avoided_until_it_answers(lab):
    lab.clear()
    lab.r1.sysctl("net.ipv6.neigh.to-b.retrans_time_ms", 50)
    lab.step(f"route add {FAR} nexthop {A} nexthop via fe80::99 dev to-b", "to-a")
    lab.step("address add fe80::99/64 dev to-r1 nodad", "to-a", "to-b", ns=lab.b)


def test_a_tunnel_needs_no_mac_address(lab):
    lab.clear()
    if not os.path.exists("/dev/net/tun"):
        raise Skip("the kernel has no tun device")
    with lab.r1:
        tun = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    defer(os.close, tun)
    fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH22x", b"tun0", IFF_TUN_NO_PI))
    lab.step(f"link set tun0 up; route add 2001:db8:99::1 dev tun0; "
             f"route add {FAR} via 2001:db8:99::1 dev tun0", "tun0")
    equal(lab.column("mac"), [None], "MAC address")
    sent = Sender(lab.r1, "ff3e::1").send()[0]

    def arrived():
        try:
            return os.read(tun, 2000).endswith(sent)
        except BlockingIOError:
            return False

    wait(arrived, "the copy in the tunnel")


def test_other_routes_leave_the_tables_alone(lab):
    lab.clear()
    lab.step(f"route add {FAR} {A}", "to-a")
    wait_equal(lambda: lab.column("mac"), ["02:00:00:01:00:02"], "MAC address")
    installed = lab.agent.counter("tables_installed")
    lab.step("; ".join([f"route add ::/0 {B}"] +
                       [f"route add 2001:db8:5:{i:x}::/64 {B}" for i in range(3000)]), "to-a")
    check(lab.agent.counter("tables_installed") == installed, "the tables should be as they were")


main(globals())
