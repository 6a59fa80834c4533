# SPDX-License-Identifier: GPL-2.0
"""A node with more than 32 interfaces of each kind."""

from lib import fixture
from testbed import GROUP, SELF, Testbed, datagram, spread, to

WIDTH = 34


@fixture
def wide(engine):
    return Testbed(engine, cores=WIDTH, edges=WIDTH)


def test_many_interfaces(wide):
    nodes = range(6, 6 + WIDTH)
    wide.configure(spread(nodes, WIDTH), joins={GROUP[6]: [port.name for port in wide.edges]},
                   flows={GROUP[6]: nodes})
    wide.run([to(nodes)], wide.cores[-1], in_xdp=True)
    wide.run([to([*nodes, SELF])])
    wide.run([datagram()], wide.edges[-1])


def test_1024_copies(wide):
    # The kernel queues 1,000 frames per CPU; without TSO a veth uses its peer's GRO ring instead.
    for port in wide.cores[:8]:
        wide.node.offload(port, "tso", False)
        wide.world.gro(wide.far(port))
    nodes = range(6, 6 + 1024)
    wide.configure(spread(nodes, WIDTH), bsl=2048)
    wide.run([to(nodes, bsl=2048)])
