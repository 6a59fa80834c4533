# SPDX-License-Identifier: GPL-2.0
"""What the tests of a self-running domain share."""

import json
import os

from lib import Network, scratch, wait, wait_equal

GROUPS = {4: "239.1.2.3", 6: "ff05::1:2:3"}


def line(count, **link):
    """Nodes 1 to `count` in a row. Returns the network, and then each node."""
    net = Network()
    nodes = [net.node(number) for number in range(1, count + 1)]
    net.chain(*nodes, **link)
    return net, *nodes


def states(node):
    return {peer["node"]: peer["state"] for peer in node.agent.show("neighbors")["nodes"]}


def wants(node, peer):
    """How many groups and sources `node` keeps for `peer`."""
    return next(row["wants"] for row in node.agent.show("neighbors")["nodes"]
                if row["node"] == peer.id)


def adjacent(node):
    return {link["node"] for link in node.agent.show("neighbors")["links"] if link["state"] == "up"}


def converge(net):
    """Waits until every node knows all others, and those on its core links by their hellos."""
    for node in net.nodes.values():
        wait_equal(lambda: states(node), {i: "up" for i in net.nodes if i != node.id},
                   f"the peers of {node}")
        beside = {far.ns.id for port in node.ports if port.link.role == "core"
                  for far in port.link.ports if far.ns.id and far is not port}
        wait_equal(lambda: adjacent(node), beside, f"the neighbors of {node}")


def probe(node, words):
    done = node.agent.mrh(f"-j {words}", check=False)
    return json.loads(done.stdout)


def first_hops(node, target):
    """The nodes that `node` addresses copies for `target` to, over all equal-cost ways."""
    sent = probe(node, f"probe send self {target.id}")
    own = probe(node, f"probe read {sent['probe']}")["replies"][0]
    return sorted(way["via"] for way in own["ways"])


def key_line(secret):
    path = scratch("key", secret + "\n")
    os.chmod(path, 0o600)
    return f"key {path}"


def wait_finding(node, text):
    wait(lambda: text in node.agent.mrh("doctor", check=False).stdout, f"doctor to say '{text}'")
