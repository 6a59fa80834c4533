# SPDX-License-Identifier: GPL-2.0
"""What the PIM tests share: a neighbor made of crafted packets, and ways to ask an agent."""

import signal
import struct
import time

from lib import Agent, Capture, equal, packet, wait, wait_equal

GROUP = {4: "239.1.1.1", 6: "ff0e::1:1"}
SSM_GROUP = {4: "232.1.1.1", 6: "ff3e::1:1"}
ALL_ROUTERS = {4: "224.0.0.13", 6: "ff02::d"}
HELLO, REGISTER, REGISTER_STOP, JOIN_PRUNE, BOOTSTRAP, ASSERT = range(6)
PACKED, AGGREGATED = 1, 2
PIM = "edge pim"


def unicast(address):
    return bytes([2 if ":" in address else 1, 0]) + packet.pack(address)


def masked(address, flags=0, length=None):
    raw = unicast(address)
    return raw[:2] + bytes([flags, length or 8 * (len(raw) - 2)]) + raw[2:]


def record(source, group, preference=0, metric=0, rpt=False):
    return masked(group) + unicast(source) + struct.pack("!II", rpt << 31 | preference, metric)


def speaker(port, family):
    return port.ip4 if family == 4 else port.link_local


def messages(capture, kind, sender=None):
    """The PIM messages of one type so far."""
    found = (packet.upper_layer(p) for p in capture.packets()
             if sender in (None, packet.source_of(p)))
    return [body for protocol, body in found if protocol == packet.PIM and body[0] == 0x20 | kind]


class Stranger:
    """Speaks PIM from a port on which nothing runs."""

    def __init__(self, port, family):
        self.port, self.family, self.address = port, family, speaker(port, family)
        self.capture = Capture(port.ns, port)

    def build(self, kind, body, flags=0):
        to = ALL_ROUTERS[self.family]
        message = bytes([0x20 | kind, flags, 0, 0]) + body
        pseudo = packet.pseudo_header(self.address, to, packet.PIM, len(message))
        message = packet.with_checksum(message, 2, pseudo if self.family == 6 else b"")
        return packet.ip(self.address, to, packet.PIM, message, ttl=1)

    def say(self, kind, body, flags=0):
        self.capture.send(self.build(kind, body, flags))

    def hello(self, holdtime=600, packing=True):
        """With a DR priority of 0."""
        options = struct.pack("!HHHHHI", 1, 2, holdtime, 19, 4, 0)
        self.say(HELLO, options + (struct.pack("!HH", 40, 0) if packing else b""))

    def join(self, upstream, source, groups):
        """Sends Join(S,G) for each group to the router at the port `upstream`."""
        for first in range(0, len(groups), 30):
            some = groups[first:first + 30]
            self.say(JOIN_PRUNE, b"".join([
                unicast(speaker(upstream, self.family)), struct.pack("!HH", len(some), 600),
                *(masked(group) + struct.pack("!HH", 1, 0) + masked(source, 4) for group in some)]))

    def join_shared(self, upstream, rp, group, but=()):
        """Sends Join(*,G), with Prune(S,G,rpt) for the sources in `but`."""
        self.say(JOIN_PRUNE, b"".join([
            unicast(speaker(upstream, self.family)), struct.pack("!HH", 1, 600), masked(group),
            struct.pack("!HH", 1, len(but)), masked(rp, 7), *(masked(s, 5) for s in but)]))

    def meet(self, node, **options):
        self.hello(**options)
        wait(lambda: self.address in neighbors(node), f"{node} to know {self.address}")


def neighbors(node):
    return {n["address"] for n in node.agent.show("neighbors")["pim"]}


def adjacent(net, families=(4, 6)):
    """Waits until each node knows the other nodes on its PIM links, and their DRs."""
    for node in net.nodes.values():
        others = {speaker(far, family) for port in node.ports if port.link.role == PIM
                  for far in port.link.ports if far.ns.id and far is not port
                  for family in families}
        if others:
            wait_equal(lambda: others - neighbors(node), set(), f"neighbors that {node} lacks")
        wait(lambda: all(link["dr"] for link in node.agent.show("asserts summary")["links"]),
             f"the DRs of {node}")


def route(node, source, group):
    return next((r for r in node.agent.show("pim")["routes"]
                 if (r["source"], r["group"]) == (source, group)), {})


def wait_route(node, source, group, **fields):
    wait_equal(lambda: {key: route(node, source, group).get(key) for key in fields}, fields,
               f"({source}, {group}) in {node}")


def wait_assert(node, source, group, state):
    wait_equal(lambda: [a["state"] for a in node.agent.show("asserts")["asserts"]
                        if (a["source"], a["group"]) == (source, group)],
               [state], f"the Assert for ({source}, {group}) in {node}")


def assert_counts(node, family, name):
    """Maps each form to the sum of one of its counts."""
    sums = {}
    for row in node.agent.show("asserts summary")["messages"]:
        if row["family"] == f"ipv{family}":
            sums[row["form"]] = sums.get(row["form"], 0) + row[name]
    return sums


def recovered(node):
    wait(lambda: not node.agent.show("status")["recovering"], f"{node} to recover")


def interrupt(node, port, how):
    """Restarts the agent, or takes the carrier of its port on a lan() for a second."""
    if how == "flap":
        port.link.switch.ip(f"link set dev {node} down")
        wait(lambda: all(link["interface"] != port.name
                         for link in node.agent.show("asserts summary")["links"]), "no carrier")
        time.sleep(1)  # the length of the fault, which nothing waits on
        port.link.switch.ip(f"link set dev {node} up")
        return
    if how == "kill":
        node.agent.kill()
    elif how == "usr2":
        node.agent.signal(signal.SIGUSR2)
        wait(lambda: not node.agent.process.alive(), "the agent to end")
    else:
        node.agent.stop()
    node.agent.start()
    recovered(node)


def wait_fault(node, *words):
    """Waits until doctor exits 1 and says all of these."""
    def says():
        done = node.agent.mrh("doctor", check=False)
        return done.returncode == 1 and all(word in done.stdout for word in words)

    wait(says, lambda: f"{words} in:\n{node.agent.mrh('doctor', check=False).stdout}")


def check_healthy(node):
    done = node.agent.mrh("doctor", check=False)
    equal(done.returncode, 0, f"doctor in {node}, which says:\n{done.stdout}")


def start(net, *domains, engine=None, lines=(), extra=None):
    """Runs the nodes of each list as a domain, and every other node alone."""
    net.engine = engine or net.engine
    for node in net.nodes.values():
        ids = {n.id for n in next((d for d in domains if node in d), [node])}
        config = [line for line in net.config(node, *lines, *(extra or {}).get(node.id, ()))
                  if not line.startswith("node ") or int(line.split()[1]) in ids]
        node.agent = Agent(node, config).start(ready=False)
    for node in net.nodes.values():
        node.agent.wait_ready()
    adjacent(net)
