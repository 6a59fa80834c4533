#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Core links without link-local addresses, between nodes whose SIDs are on lo.

    r1 --- r2 --- r3
"""

from findings import expect, expect_none, findings
from lib import Network, Receiver, Sender, Stream, cases, check, equal, main, wait


def chain(n, keep_global=True):
    net = Network()
    nodes = [net.node(i + 1) for i in range(n)]
    net.chain(*nodes, gro=True)
    net.up(routes=False)
    for node in nodes:
        for port in node.ports:
            node.queue(f"link set dev {port} addrgenmode none",
                       f"address flush dev {port} scope link")
            if not keep_global:
                node.queue(f"address del {port.ip6}/64 dev {port}")
            # An entry is in doubt after a tenth of a second, and is given up after 1.3 s more.
            for name, value in (("base_reachable_time_ms", 100), ("delay_first_probe_time", 1),
                                ("retrans_time_ms", 400)):
                node.sysctl(f"net.ipv6.neigh.{port}.{name}", value)
        for target, path in net.paths(node).items():
            port, gateway = path[0]
            node.queue(f"route add {target.sid} via {gateway.ip6} dev {port} onlink")
        node.ip()
    return net, nodes


def test_global_addresses_suffice(engine):
    net, (r1, r2, r3) = chain(3)
    net.start(engine)
    for group in ("239.1.1.1", "ff1e::1"):
        sender, receivers = Sender(r1, group), [Receiver(r2, group), Receiver(r3, group)]
        sender.deliver(receivers)
    stream = Stream(sender, interval=0.05)
    stream.advance(80)
    for receiver in receivers:
        receiver.expect(stream.stop()[sender])
    expect(r1, "link_local", "note", "to-r2 has no link-local address", "ip address add fe80::")
    check("firewall" not in str(findings(r1)), findings(r1))
    equal(r1.agent.mrh("doctor").returncode, 0, "exit status")


@cases(engine=("tc",))
def test_no_address_at_all_is_named_and_cured(engine):
    net, (r1, r2) = chain(2, keep_global=False)
    for node, other in ((r1, r2), (r2, r1)):
        node.ip(f"route replace {other.sid} via fe80::6d72:{other.id} dev {node.to(other)}")
    net.start(engine)
    for node in (r1, r2):
        expect(node, "link_local", "fault", "has no link-local address, so Linux cannot resolve")
        check("firewall" not in str(findings(node)), findings(node))
    for node in (r1, r2):
        node.run(findings(node, "link_local")[0]["cure"].partition(": ")[2])
    Sender(r1, "ff1e::1").deliver([Receiver(r2, "ff1e::1")])
    expect_none(r1, "link_local")
    wait(lambda: not r1.agent.mrh("doctor", check=False).returncode, "no fault")


main(globals())
