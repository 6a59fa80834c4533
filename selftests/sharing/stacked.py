#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Containers on macvlans and ipvlans of an edge are hosts of that LAN.

    far -- r2 -- r1 -- lan -- host
                  |\\
                one two
"""

import os

from common import GROUPS, expect_fault, expect_no_fault, interface
from lib import (Netns, Network, Receiver, Scope, Sender, cases, defer, env, equal, main, run,
                 vm_only, wait, wait_equal)
from versions import released


class Site:
    def __init__(self):
        self.net = net = Network()
        self.r1, self.r2 = net.node(1), net.node(2)
        self.far, self.host = net.host("far"), net.host("host")
        net.chain(self.far, self.r2, self.r1)
        self.lan = net.lan("lan", [self.r1, self.host], gro=True)
        net.up()
        self.containers = 0

    def container(self, kind="macvlan mode bridge", ipv6=True):
        """Its interface is made in its own namespace, so r1 never hears of it."""
        self.containers += 1
        ns, port, n = Netns(f"c{self.containers}"), self.lan[self.r1], 100 + self.containers
        self.r1.ip(f"link add eth0 netns {ns.netns} link lan type {kind}")
        ns.ip("link set dev eth0 up", f"address add {port.ip4[:-1]}{n}/16 dev eth0",
              f"address add {port.ip6[:-1]}{n}/64 dev eth0 nodad",
              f"address add fe80::{n}/64 dev eth0 nodad", "route add default dev eth0")
        ns.sysctl("net.ipv6.conf.eth0.disable_ipv6", int(not ipv6))
        return ns

    def start(self, engine):
        self.net.start({1: engine, 2: "tc"})
        return self

    def rename_edge(self, name):
        agent = self.r1.agent
        agent.reload(agent.config.replace("edge lan", f"edge {name}"))


def everyone_hears_everyone(places, groups=GROUPS):
    for group in groups:
        receivers = [Receiver(ns, group) for ns in places]
        for ns in places:
            Sender(ns, group).deliver(receivers)
        for receiver in receivers:
            receiver.close()


def test_macvlans(engine):
    site = Site()
    one, two = site.container(), site.container()
    site.start(engine)
    everyone_hears_everyone([site.far, one, two, site.host])
    site.r1.agent.kill()
    site.r1.agent.start()
    everyone_hears_everyone([site.far, one], GROUPS[:1])


@cases(engine=("xdp",), mode=("bridge", "private", "vepa", "passthru"))
def test_first_macvlan_comes_and_goes(mode):
    """It joins at once, and only its report asks for the group."""
    site = Site().start("xdp")
    before = interface(site.r1, "lan"), site.r1.hooks()
    one = site.container(f"macvlan mode {mode}", ipv6=mode != "bridge")
    everyone_hears_everyone([site.far, one], GROUPS[mode == "bridge":])
    equal(interface(site.r1, "lan")["engine"], "tc", "the engine")
    one.ip("link delete dev eth0")
    wait_equal(lambda: (interface(site.r1, "lan"), site.r1.hooks()), before, "the edge")


@cases(engine=("xdp",))
def test_a_group_like_all_hosts_is_no_macvlan():
    site = Site()
    Receiver(site.r1, "239.0.0.1", iface="lan")
    site.start("xdp")
    equal(interface(site.r1, "lan")["sends"], "xdp", "who sends")


@vm_only
@cases(engine=("tc", "kmod"))
def test_ipvlans(engine):
    site = Site().start(engine)
    everyone_hears_everyone([site.far, site.container("ipvlan mode l2"), site.host])


@cases(engine=("kmod",))
def test_module_of_the_first_release(engine):
    """It cannot serve macvlans, and the cure is to load today's."""
    site = Site()
    one = site.container()
    with Scope():
        run("rmmod mrh")
        defer(run, "insmod", os.environ["MRH_KO"])
        run("insmod", released(f"build/vm/{os.environ['MRH_VM']}/kmod/mrh.ko"))
        defer(run, "rmmod mrh")
        site.start(engine)
        expect_fault(site.r1, "macvlans")
    site.start(engine)
    expect_no_fault(site.r1, "macvlans")
    everyone_hears_everyone([site.far, one], GROUPS[:1])


def test_edge_is_a_macvlan(engine):
    site = Site()
    one = site.container()
    site.start("auto" if engine == "xdp" else engine)
    site.r1.ip("link add own link lan type macvlan mode bridge", "link set dev own up")
    site.rename_edge("own")
    everyone_hears_everyone([site.far, one, site.host])


@cases(engine=("tc",))
def test_edge_is_a_bridge_port(engine):
    site = Site().start(engine)
    site.r1.ip("link add br0 up type bridge mcast_snooping 0", "link set dev lan master br0")
    expect_fault(site.r1, "is a port of br0")
    site.rename_edge("br0")
    expect_no_fault(site.r1, "is a port of")
    everyone_hears_everyone([site.far, site.host])


@cases(engine=("tc",))
def test_macvlan_and_an_old_qdisc(engine):
    site = Site()
    site.r1.run("tc qdisc add dev lan ingress")
    one = site.container()
    site.start(engine)
    if env.KERNEL < (6, 6):
        expect_fault(site.r1, "macvlans")
        site.r1.run("tc qdisc delete dev lan ingress")
    wait(lambda: len([hook for hook in site.r1.hooks() if hook[0] == "lan"]) == 2, "both programs")
    expect_no_fault(site.r1, "macvlans")
    everyone_hears_everyone([site.far, one], GROUPS[:1])


main(globals())
