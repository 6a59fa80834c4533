#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The packet cases. Every engine must give the model's bytes, through real interfaces."""

import cases_bad
import cases_ingress
import cases_steering
import cases_transit
from lib import main
from testbed import GROUP, SELF, Testbed, bed, datagram, spread, to


def test_many_interfaces(engine):
    bed = Testbed(engine, cores=34, edges=34)
    nodes = range(6, 40)
    bed.configure(spread(nodes, 34), joins={GROUP[6]: [port.name for port in bed.edges]},
                  flows={GROUP[6]: nodes})
    bed.run([to(nodes)], bed.cores[-1], in_xdp=True)
    bed.run([to([*nodes, SELF])])
    bed.run([datagram()], bed.edges[-1])


main({**vars(cases_transit), **vars(cases_ingress), **vars(cases_steering), **vars(cases_bad),
      "bed": bed, "test_many_interfaces": test_many_interfaces})
