#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Scripts that were written for the release's commands, flags, JSON and metrics keep working.

The release and today's build each run the same scene, and their answers are compared. New fields
are allowed; one that is missing, or has another type, is not.

    h -- r1 -- r2 -- r3
         |
         p, which speaks PIM
"""

import json
import re
import socket

from lib import (Network, Receiver, Sender, cases, check, equal, fixture, main, packet, pcap, run,
                 scratch, sid, wait, wait_equal)
from versions import NEW, OLD, mrh, mrhd, released_module, start

GROUPS = ["ff1e::1", "239.1.1.1"]
ASSERTED = "232.1.1.1"

# These answer alike in both scenes, but for the fields of VARYING.
SETTLED = ["", "show status", "show bift", "show flows", "show flows 239.0.0.0/8",
           "show flows ff3e::99", "show config", "show rps", "show tree ff3e::99",
           "show tree ff1e::1 from 2001:db8:3::2", "rp ff7e:140:2001:db8:beef:feed:0:1",
           "flow add 239.7.7.7 from 10.3.0.2 to 2-3", "flow del 239.7.7.7 from 10.3.0.2 to 3",
           "flow del 239.7.7.7 from 10.3.0.2", "flow add ff3e::7 tree 2(3)", "flow del ff3e::7",
           "reload"]
VARYING = {"pid", "version", "note", "packets", "bytes", "copies"}
MOVING = ["show groups", "show groups ff1e::/16", "show neighbors", "show asserts",
          "show asserts summary", "show pim", "show counters", "show traffic", "show traffic 1",
          "doctor", "help", "ping all", "ping 2,3 -w 60", "trace 3 -w 60", "top -i 0.1 -n 1"]
REFUSED = ["nonsense", "show nonsense", "flow add ff02::5 to 2", "flow del 239.8.8.8", "ping 9",
           "rp ff0e::1", "decode /nonexistent"]


def fields(value, path=""):
    """The path and the type of each value in a JSON document."""
    if isinstance(value, dict):
        return {(path, "object")}.union(*(fields(v, f"{path}.{k}") for k, v in value.items()))
    if isinstance(value, list):
        return {(path, "array")}.union(*(fields(item, f"{path}[]") for item in value))
    kind = {bool: "boolean", int: "number", float: "number", str: "text"}.get(type(value))
    return {(path, kind), (path, "present")} - {(path, None)}


def as_far_as(new, old):
    """What the two have to agree on of `new`: the fields that `old` has, and that do not vary."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {k: as_far_as(new[k], old[k]) for k in old.keys() & new.keys() - VARYING}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        if all(isinstance(row, dict) and "group" in row for row in new + old):
            new, old = (sorted(rows, key=lambda row: (row["group"], str(row.get("source"))))
                        for rows in (new, old))
        return [as_far_as(n, o) for n, o in zip(new, old)]
    return new


class Scene:
    def __init__(self, version):
        self.version = version
        net = Network()
        self.node, r2, r3 = (net.node(node) for node in (1, 2, 3))
        host, stranger = net.host("h"), net.host("p")
        net.chain(self.node, r2, r3)
        net.link(self.node, host)
        net.link(self.node, stranger, "edge pim")
        start(net.up(), "tc", [version] * 3, extra={1: [
            "metrics on flows", "flow ff3e::99 tree 2(3)", f"rp {self.node.ip4} for 239.0.0.0/8",
            "core absent0"]})
        for group in GROUPS:
            Sender(host, group).deliver([Receiver(r3, group), Receiver(self.node, group)])
        Sender(r3, "ff1e::2").deliver([Receiver(host, "ff1e::2")])
        self._lose_an_assert(self.node.to(stranger), stranger.ports[0], host.ports[0].ip4)

    def _lose_an_assert(self, near, far, source):
        pim = released_module("selftests/pim/common.py")
        stranger = pim.Stranger(far, 4)
        stranger.meet(self.node)
        stranger.join(near, source, [ASSERTED])
        wait(lambda: pim.route(self.node, source, ASSERTED), "the Join to be known")
        stranger.say(pim.ASSERT, pim.record(source, ASSERTED, 200, 200))
        pim.wait_assert(self.node, source, ASSERTED, "loser")

    def mrh(self, words, version=None):
        return self.node.run(mrh(version or self.version), *words.split(), check=False)

    def json(self, words, version=None):
        done = self.mrh(f"-j {words}", version)
        check(done.stdout, f"mrh {words}: exit status {done.returncode}, {done.stderr}")
        return json.loads(done.stdout)

    def metrics(self):
        """The name of each, with the names of its labels."""
        sock = self.node.socket(socket.AF_INET, socket.SOCK_STREAM)
        sock.connect(("127.0.0.1", 9750))
        sock.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        with sock.makefile() as reply:
            return {(line.split("{")[0].split()[0], *re.findall(r'(\w+)="', line))
                    for line in reply if line.startswith("mrh_")}


@fixture
def scenes():
    return Scene(OLD), Scene(NEW)


def test_json_keeps_its_fields(scenes):
    old, new = scenes
    for words in SETTLED + MOVING:
        wanted = fields(old.json(words))
        if words.startswith("flow"):
            equal(fields(new.json(words)), wanted, words)
        else:
            wait_equal(lambda: wanted - fields(new.json(words)), set(), f"what `{words}` lacks")


def test_json_keeps_its_values(scenes):
    for words in SETTLED:
        def difference():
            old, new = (scene.json(words) for scene in scenes)
            return as_far_as(new, old) != as_far_as(old, old) and (old, new)

        wait_equal(difference, False, f"the two answers to `{words}`")


def test_exit_statuses(scenes):
    for words in [*SETTLED, *MOVING, *REFUSED, "show tree ff3e::99 --dot", "show status --json"]:
        def statuses():
            old, new = (scene.mrh(words) for scene in scenes)
            return (old.returncode, bool(old.stdout)) != (new.returncode, bool(new.stdout)) and (
                old, new)

        wait_equal(statuses, False, f"the two results of `{words}`")


def test_every_command_is_tried(scenes):
    old, new = ({row["command"]: row["root"] for row in scene.json("help")["commands"]}
                for scene in scenes)
    equal({name: new.get(name) for name in old}, old, "commands, and whether they need root")
    # ping and trace use the two probe commands.
    equal([name for name in old if not name.startswith("probe")
           and not any(words.startswith(name) for words in SETTLED + MOVING)], [], "untried")


@cases(cli=(OLD, NEW))
def test_mrh_talks_to_the_other_agent(scenes, cli):
    """As it must between the installation of a package and the restart."""
    scene = next(scene for scene in scenes if scene.version != cli)
    for words in SETTLED + MOVING:
        if words != "doctor":
            wait_equal(lambda: scene.mrh(words, cli).returncode, 0, f"exit status of `{words}`")
    check(scene.json("doctor", cli), "doctor says nothing")


def test_metrics_keep_their_names(scenes):
    old, new = (scene.metrics() for scene in scenes)
    check(len(old) > 20, f"the release has only {old}")
    equal(old - new, set(), "metrics that are gone")


def test_decode():
    header = packet.mrh(packet.UDP, GROUPS[0], packet.bitstring([2, 3], 256), kind=200)
    ip = packet.ipv6(sid(1), sid(2), packet.ROUTING, header + packet.udp(sid(1), GROUPS[0], b"x"))
    file = scratch("pcap", pcap([packet.ethernet(bytes(6), bytes(6), ip)]))
    old, new = (json.loads(run(mrh(version), "decode", "-j", "--types", "200,201", file).stdout)
                for version in (OLD, NEW))
    check("mrh" in old, old)
    equal(as_far_as(new, old), as_far_as(old, old), "the decoded packet")


def test_flags():
    file = scratch("mrh.conf", f"node 1 {sid(1)}\ncore eth0\n")
    common = ["-V", "--version", "-h", "--help"]
    agent = [f"--check -c {file}", f"-v --check --config {file}",
             f"--verbose --check --config={file}", "--check -c /nonexistent", "--nonsense"]
    for program, trials in (mrhd, common + agent), (mrh, common):
        for flags in trials:
            old, new = (run(program(version), *flags.split(), check=False)
                        for version in (OLD, NEW))
            equal((new.returncode, bool(new.stdout)), (old.returncode, bool(old.stdout)), flags)


main(globals())
