#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Joins by a node's own applications: from its reports, or from the module where that is loaded.

    s1, s2 -- r1
"""

import os
from types import SimpleNamespace

from gmp import FAMILIES, entry, new_group, nth, repeat_soon, wait_filter
from lib import (Network, Receiver, Sender, Skip, Stream, cases, check, defer, env, equal, fixture,
                 main, run, vm_only, wait, wait_equal)


def build(engine):
    net = Network()
    r1, s1, s2 = net.node(1), net.host("s1"), net.host("s2")
    net.chain(s1, r1, s2, gro=True)
    net.up().start(engine)
    return SimpleNamespace(r1=r1, s1=s1, s2=s2)


@fixture
def lab():
    return build(env.ENGINES[-1])


def learned(family):
    return "module" if os.path.exists("/sys/module/mrh") else {4: "igmpv3", 6: "mldv2"}[family]


@cases(family=FAMILIES)
def test_the_filters_of_all_sockets_merge(lab, family):
    group, node = new_group(family), lab.r1
    first, second = (host.ports[0].address(family) for host in (lab.s1, lab.s2))
    including = Receiver(node, group, first)
    wait_filter(node, "mrh0", group, "include", first)
    equal(entry(node, "mrh0", group)["learned"], learned(family))
    Sender(lab.s1, group).deliver([including])

    excluding = Receiver(node, group)
    wait_filter(node, "mrh0", group, "exclude")
    Sender(lab.s2, group).deliver([excluding], silent=[including])
    excluding.block(second)
    wait_filter(node, "mrh0", group, "exclude", second)
    excluding.block(second, False)
    wait_filter(node, "mrh0", group, "exclude")
    excluding.close()
    wait_filter(node, "mrh0", group, "include", first)
    including.close()
    wait_filter(node, "mrh0", group, None)
    equal(node.agent.show(f"flows {group}")["flows"], [])
    equal(node.agent.counter("drop_ttl_1") + node.agent.counter("membership_tx_errors"), 0)


@cases(family=FAMILIES)
def test_an_application_may_join_an_ssm_group_for_any_source(lab, family):
    group = new_group(family, ssm=True)
    Sender(lab.s1, group).deliver([Receiver(lab.r1, group)])


@cases(family=FAMILIES)
def test_a_host_held_to_the_older_version(lab, family):
    key = "net.ipv4.conf.all.force_igmp_version" if family == 4 else \
        "net.ipv6.conf.all.force_mld_version"
    lab.r1.sysctl(key, 2 if family == 4 else 1)
    defer(lab.r1.sysctl, key, 0)
    receiver = Receiver(lab.r1, new_group(family))
    Sender(lab.s1, receiver.group).deliver([receiver])
    receiver.close()
    wait_filter(lab.r1, "mrh0", receiver.group, None)


def test_more_sources_than_a_report_holds(lab):
    group, sources = new_group(6), [nth("2001:db8:5::", i) for i in range(1, 121)]
    for some in (sources[:60], sources[60:]):
        receiver = Receiver(lab.r1, group, join=False)
        for source in some:
            receiver.join(source)
    everything = Receiver(lab.r1, group)
    wait_filter(lab.r1, "mrh0", group, "exclude")
    everything.close()
    wait_filter(lab.r1, "mrh0", group, "include", *sources)


@cases(family=FAMILIES)
def test_a_source_takes_the_place_of_any_source(lab, family):
    """The kernel may merge the two changes into one report, which does not name the new mode."""
    group, source = new_group(family), lab.s1.ports[0].address(family)
    everything, one = Receiver(lab.r1, group), Receiver(lab.r1, group, join=False)
    wait_filter(lab.r1, "mrh0", group, "exclude")
    everything.close()
    one.join(source)
    wait_filter(lab.r1, "mrh0", group, "include", source)


def test_a_join_shows_its_embedded_rp(lab):
    for group, rp in ("ff7e:140:2001:db8:beef:feed:0:1", "2001:db8:beef:feed::1"), (
            "ff7e:40:2001:db8:beef:feed:0:1", None):
        Receiver(lab.r1, group)
        wait_filter(lab.r1, "mrh0", group, "exclude")
        equal(entry(lab.r1, "mrh0", group)["rp"], rp, f"the RP of {group}")


def test_joins_made_while_no_agent_runs_are_learned(lab):
    agent, source = lab.r1.agent, lab.s1.ports[0].ip6
    gone = Receiver(lab.r1, new_group(4))
    wait_filter(lab.r1, "mrh0", gone.group, "exclude")
    agent.kill()
    gone.close()
    # With their reports soon over, nothing but asking tells of these.
    repeat_soon(lab.r1, "mrh0")
    receivers = [Receiver(lab.r1, new_group(4)), Receiver(lab.r1, new_group(6), source),
                 Receiver(lab.r1, new_group(6), iface="to-s1")]
    run("sleep 0.1")
    agent.start()
    for receiver in receivers:
        Sender(lab.s1, receiver.group).deliver([receiver])
    wait_equal(lambda: agent.show(f"flows {gone.group}")["flows"], [])


@vm_only
def test_a_join_that_the_module_reported_once_is_tried_again():
    lab = build("kmod")
    agent = lab.r1.agent
    agent.reload(agent.config + "membership interface-limit 1\n")
    first = Receiver(lab.r1, new_group(6))
    wait_filter(lab.r1, "mrh0", first.group, "exclude")
    second = Receiver(lab.r1, new_group(4))
    agent.wait_counter("membership_limit_interface")
    first.close()
    wait_filter(lab.r1, "mrh0", second.group, "exclude")


@vm_only
def test_the_module_comes_and_goes():
    module = os.environ.get("MRH_KO")
    if not module:
        raise Skip("this kernel has no mrh.ko")
    defer(lambda: os.path.exists("/sys/module/mrh") or run("insmod", module))
    wait(lambda: not run("rmmod mrh", check=False).returncode, "the module to unload")
    lab = build("tc")
    receivers = [Receiver(lab.r1, new_group(family)) for family in FAMILIES]
    senders = [Sender(lab.s1, receiver.group) for receiver in receivers]
    for sender, receiver in zip(senders, receivers):
        sender.reach(receiver)
    stream = Stream(*senders)
    for command in (("insmod", module), ("rmmod", "mrh")):
        check(entry(lab.r1, "mrh0", receivers[0].group)["learned"] == learned(4), "the origin")
        run(*command)
        wait_equal(lambda: entry(lab.r1, "mrh0", receivers[0].group)["learned"], learned(4))
        passing = Receiver(lab.r1, new_group(6))
        wait_filter(lab.r1, "mrh0", passing.group, "exclude")
        passing.close()
        wait_filter(lab.r1, "mrh0", passing.group, None)
        stream.advance(120)
    for sent, receiver in zip(stream.stop().values(), receivers):
        receiver.expect(sent)


main(globals())
