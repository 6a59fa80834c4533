#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""RFC 8279's figure 1 in network namespaces, with a stream through it from ordinary sockets."""

import os
import signal
import sys
import time

from lib import Capture, Failure, Network, Receiver, Scope, Sender, packet, wait

GROUP = "ff1e::1234"
COUNT = 200
IDS = {"D": 1, "F": 2, "E": 3, "A": 4, "B": 5, "C": 6}
LINKS = ["AB", "BC", "CP", "PD", "BE", "CF", "EF"]
PICTURE = """\
    A ---{AB:-^5}--- B ---{BC:-^5}--- C ---{CP:-^5}--- (P) ---{PD:-^5}--- D
                  |             |
                {BE:^5}         {CF:^5}
                  |             |
                  E ...{EF:.^5}... F
"""


class Demo:
    def __init__(self) -> None:
        self.net = Network()
        self.boxes = {name: self.net.node(node, name) for name, node in IDS.items()}
        self.boxes["P"] = self.net.router("P")
        # A bridge in each link gives a place to count what XDP hides from both ends.
        self.links = {ends: self.net.lan(ends, [self.boxes[end] for end in ends], "core", gro=True)
                      for ends in LINKS}
        self.links["EF"].routed = False
        self.net.up().start("auto")
        self.taps = {ends: [Capture(link.switch, end) for end in ends]
                     for ends, link in self.links.items()}
        self.sender = Sender(self.boxes["A"], GROUP)
        self.receivers: dict[str, Receiver] = {}
        self.failed: set[str] = set()

    def join(self, name: str) -> None:
        self.receivers[name] = Receiver(self.boxes[name], GROUP)

    def leave(self, name: str) -> None:
        self.receivers.pop(name).close()

    def fail(self, ends: str) -> None:
        """Also does a routing protocol's job, which is no part of mrh."""
        link = self.links[ends]
        link.switch.ip(*(f"link set dev {end} down" for end in ends))
        self.failed.add(ends)
        self.taps[ends] = []
        link.routed, self.links["EF"].routed = False, True
        self.net.route()

    def _addressed(self) -> set[int]:
        flows = self.boxes["A"].agent.show("flows")["flows"]
        return {node for flow in flows if flow["group"] == GROUP for node in flow["nodes"]}

    def _stream(self) -> set[bytes]:
        listeners = {IDS[name] for name in self.receivers}
        wait(lambda: self.sender.send() and self._addressed() == listeners,
             "A to learn who listens")
        self.sender.reach(*self.receivers.values())
        sent = set()
        for _ in range(COUNT):
            sent.update(self.sender.send(size=1000))
            time.sleep(0.002)
        self.sender.reach(*self.receivers.values())
        return sent

    def _copies(self, ends: str, sent: set[bytes]) -> str:
        if ends in self.failed:
            return "X"
        copies = [ip for tap in self.taps[ends] for ip in tap.packets(packet.mrh_offset)
                  if ip[-1000:] in sent]
        return f" {len(copies)} "

    def show(self, title: str) -> None:
        print(f"\n{title}\n")
        sent = self._stream()
        print(PICTURE.format(**{ends: self._copies(ends, sent) for ends in LINKS}))
        for name, receiver in sorted(self.receivers.items()):
            got = [data for data in receiver.poll() if data in sent]
            print(f"    {name} received {len(set(got))} of {COUNT}, "
                  f"with {len(got) - len(set(got))} duplicates")
            receiver.expect(sent)


def tour() -> None:
    print("Six nodes, a plain IPv6 router P, and a spare link from E to F.")
    demo = Demo()
    print("This is all of B's configuration:\n")
    print("".join(f"    {line}\n" for line in demo.boxes["B"].agent.config.splitlines()))
    print(f"At each step a socket on A sends {COUNT} datagrams to {GROUP}.\n"
          "The numbers are the copies on each link.")
    demo.join("D")
    demo.join("F")
    demo.show("1. Sockets on D and F join the group.")
    demo.join("E")
    demo.show("2. E joins.")
    demo.fail("BE")
    demo.show("3. The link from B to E fails, and unicast routing turns to the spare.")
    demo.leave("D")
    demo.show("4. D leaves.")
    agent = demo.boxes["C"].agent
    counters = agent.counters()
    print(f"\nC holds {len(agent.show('flows')['flows'])} flow entries. It made "
          f"{counters['xdp_copies']} copies in XDP and {counters['tc_copies']} in tc.")


def main() -> int:
    if os.geteuid():
        sys.exit("the demo makes network namespaces; run it as root")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Scope():
            tour()
    except (Failure, OSError) as error:
        sys.exit(f"the demo failed: {error}")
    except KeyboardInterrupt:
        return 130
    print("The namespaces are removed.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
