#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The words `membership`, `ssm` and `boundary`: what is refused, and that the rest loads back."""

from lib import Network, check, env, equal, main, node_lines, run, scratch

HEAD = node_lines([1]) + ["core eth9", "edge eth0 eth1"]

REFUSED = {
    "membership": "write `membership SETTING VALUE",
    "membership on eth0": "write `membership SETTING VALUE",
    "membership querier off on": "write `membership SETTING VALUE",
    "membership querier": "querier needs a value",
    "membership querier no": "write `querier on` or `querier off`",
    "membership quarrier off": "use one of querier, igmp-version",
    "membership igmp-version 4": "from 1 to 3",
    "membership mld-version 3": "from 1 to 2",
    "membership robustness 0": "from 1 to 7",
    "membership query-interval 1.5": "whole seconds from 1 to 31744",
    "membership query-interval 99999999999999999999": "whole seconds",
    "membership last-member-interval 0.15": "to a tenth",
    "membership last-member-interval -1": "to a tenth",
    "membership query-interval 5 response-interval 5": "shorter than query-interval",
    "membership response-interval 9\nmembership query-interval 5 on eth1": "shorter than",
    "membership robustness 2\nmembership robustness 3": "line 4 sets robustness otherwise",
    "membership node-limit 5 on eth0": "without `on`",
    "membership querier off on eth9": "eth9 is no edge",
    "ssm 10.0.0.0/8": "no range of groups",
    "ssm 224.0.0.0/3": "no range of groups",
    "ssm " + " ".join(f"239.{i}.0.0/16" for i in range(65)): "at most 64 ranges",
    "boundary 239.0.0.0/8 at eth0": "write `boundary PREFIX",
    "boundary scope 5 on": "write `boundary PREFIX",
    "boundary 239.0.0.1/8 on eth0": "no prefix",
    "boundary scope 2 on eth0": "from 3 to 15",
    "boundary ff05::/16 on eth7": "eth7 is no edge",
    "\n".join(f"boundary 239.{i}.0.0/16 on eth0" for i in range(33)): "at most 32 different",
    "\n".join([*(f"boundary 239.{i}.0.0/16 on eth0" for i in range(32)), "edge eth2 upstream"]):
        "at most 31 different",
    "membership advertise never": "write `advertise on` or `advertise off`",
}


def test_refusals_name_the_line_and_the_cure():
    for text, reason in REFUSED.items():
        path = scratch("mrh.conf", "\n".join(HEAD + [text]) + "\n")
        done = run(env.MRHD, "--check", "-c", path, check=False)
        line = len(HEAD) + 1 + text.count("\n")
        check(done.returncode == 1 and f"{path}:{line}: " in done.stderr and reason in done.stderr,
              f"{text[:60]}: {done.stderr}")


def test_show_config_loads_back():
    net = Network()
    node = net.node(1)
    net.up().start(lines=[
        "edge eth0 eth1", "Membership Query-Interval 31744 response-interval 3173.9",
        "membership querier ON fast-leave on on eth0 eth1", "SSM Off",
        "ssm 239.232.0.0/16 FF05::/16", "boundary scope 5 on eth0",
        "boundary 239.255.0.0/16 on eth1", "boundary scope 5 on eth1"])
    lines = node.agent.show("config")["config"]
    equal(sorted(line for line in lines if line.split()[0] in ("membership", "ssm", "boundary")), [
        "boundary 239.255.0.0/16 on eth1", "boundary scope 5 on eth0 eth1",
        "membership fast-leave on on eth0", "membership fast-leave on on eth1",
        "membership querier on on eth0", "membership querier on on eth1",
        "membership query-interval 31744", "membership response-interval 3173.9",
        "ssm 239.232.0.0/16", "ssm ff05::/16", "ssm off"])
    node.agent.reload(lines)
    equal(node.agent.show("config")["config"], lines)


main(globals())
