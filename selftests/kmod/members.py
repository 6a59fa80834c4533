#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The module's membership events, as mrh monitor prints them, and its answer per packet."""

import json
import socket

from lib import Netns, Receiver, cases, env, equal, main, wait_equal
from module import Attr, Cmd, Family, addr, load_probe, mapped

GROUP = {4: "232.1.1.1", 6: "ff3e::1234"}
SOURCES = {4: ["192.0.2.1", "192.0.2.2", "192.0.2.3"],
           6: ["2001:db8::1", "2001:db8::2", "2001:db8::3"]}
MARK = "ff05::1:2"


class Host:
    """A namespace with the interface eth, and a monitor that has begun to listen."""

    def __init__(self, *options):
        self.ns = Netns("h")
        self.ns.ip("link add eth up type veth peer name far", "link set far up")
        self.ns.sysctl("net.ipv4.igmp_max_memberships", 5000)
        self.mark = self.join(MARK, iface="lo")
        self.monitor = self.ns.spawn(env.MRH, *options, "monitor")
        self.monitor.wait_output(MARK)

    def join(self, group, source=None, iface="eth"):
        return Receiver(self.ns, group, source, iface)

    def lines(self):
        return self.monitor.output().split("\n")[1:-1]

    def state(self):
        """What the events add up to."""
        groups = {}
        for event in map(json.loads, self.lines()):
            groups[event["group"]] = (event["mode"], event["sources"])
        return {group: state for group, state in groups.items() if state != ("include", [])}

    def expect(self, group, mode="include", sources=()):
        wanted = {group: (mode, list(sources))} if sources or mode == "exclude" else {}
        wait_equal(self.state, wanted, "the memberships")


@cases(family=(4, 6))
def test_filters(family):
    """RFC 9776 3.2: the interface's filter is merged from those of its sockets."""
    host, group, (s1, s2, s3) = Host("-j"), GROUP[family], SOURCES[family]
    ask = load_probe()

    def expect(mode="include", sources=()):
        host.expect(group, mode, sources)
        for source in s1, s2, s3:
            with host.ns:
                answer = ask(mapped(group), mapped(source), socket.if_nametoindex("eth"))
            equal(answer, "yes" if (source in sources) == (mode == "include") else "no", source)

    expect()
    some = host.join(group, s2)
    expect("include", [s2])
    some.join(s1)
    expect("include", [s1, s2])
    others = host.join(group)
    expect("exclude")
    others.block(s1)
    others.block(s3)
    expect("exclude", [s3])
    some.leave(s1)
    expect("exclude", [s1, s3])
    others.leave()
    expect("include", [s2])
    some.leave(s2)
    expect()
    events = [json.loads(line)["event"] for line in host.lines()]
    equal(events, ["join"] + ["filter"] * (len(events) - 2) + ["leave"])


def test_text_and_embedded_rp():
    host, lines = Host(), []

    def expect(line):
        lines.append(line)
        wait_equal(host.lines, lines, "the monitor's output")

    host.join("ff02::99")
    host.join("224.0.0.99")
    receiver = host.join("ff7e:140:2001:db8:beef:feed:0:1")
    expect("join ff7e:140:2001:db8:beef:feed:0:1 on eth rp 2001:db8:beef:feed::1")
    receiver.block("2001:db8::1")
    expect("filter ff7e:140:2001:db8:beef:feed:0:1 on eth except 2001:db8::1 "
           "rp 2001:db8:beef:feed::1")
    receiver.close()
    expect("leave ff7e:140:2001:db8:beef:feed:0:1 on eth rp 2001:db8:beef:feed::1")
    host.join("ff7e:140:fe80::1")
    expect("join ff7e:140:fe80::1 on eth")
    host.join("232.1.1.1", "192.0.2.1")
    expect("join 232.1.1.1 on eth from 192.0.2.1")


@cases(family=(4, 6))
def test_process_and_device_go(family):
    host, group = Host("-j"), GROUP[family]
    receiver = host.join(group)
    holder = host.ns.spawn("sleep", 600, pass_fds=[receiver.sock.fileno()])
    receiver.close()
    host.expect(group, "exclude")
    holder.kill()
    host.expect(group)

    host.join(group)
    host.expect(group, "exclude")
    host.ns.ip("link del eth")
    host.expect(group)
    equal(json.loads(host.lines()[-1])["interface"], "eth")


@cases(family=(4, 6))
def test_changes_that_no_report_tells(family):
    host, group, (s1, s2, _) = Host("-j"), GROUP[family], SOURCES[family]
    host.ns.sysctl("net.ipv4.conf.eth.force_igmp_version", 2)
    host.ns.sysctl("net.ipv6.conf.eth.force_mld_version", 1)
    host.ns.ip("link set eth down")
    receiver = host.join(group, s1)
    host.expect(group, "include", [s1])
    receiver.join(s2)
    host.expect(group, "include", [s1, s2])


def test_dump():
    """It takes several messages, and shows no other namespace's groups."""
    host, ns = Host("-j"), Netns("other")
    ns.ip()
    ns.sysctl("net.ipv4.igmp_max_msf", 2000)
    groups = [f"ff05::{i:x}" for i in range(0x100, 0x200)]
    for group in groups:
        Receiver(ns, group, iface="lo")
    for group, count in ("232.0.0.1", 1024), ("232.0.0.2", 1025):
        receivers = [Receiver(ns, group, iface="lo", join=False) for _ in range(4)]
        for i in range(count):
            receivers[i % 4].join(f"10.0.{i >> 8}.{i & 255}")
    full, overfull, *rest = Family(ns).dump(Cmd.GET_MEMBERS)
    equal([member[Attr.group] for member in rest], list(map(addr, groups)))
    equal((Attr.exclude in full, len(full[Attr.sources])), (False, 1024 * 16), "the longest filter")
    equal((Attr.exclude in overfull, Attr.sources in overfull), (True, False), "a longer one")
    host.join(GROUP[6])
    host.expect(GROUP[6], "exclude")


main(globals())
