#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Embedded RP: the command, the module's netlink query, and its export."""

import errno
import ipaddress
import json
import random

from lib import Netns, check, env, equal, host_only, main, packet, run, vm_only
from module import Attr, Cmd, Family, addr, load_probe, mapped, rp_vectors


def check_vectors(derive):
    """derive(group) gives the RP, or the reason for a refusal."""
    vectors = rp_vectors()
    check(vectors, "no vectors")
    for group, rp, why in vectors:
        got = derive(group)
        check(got == rp if rp else why in got, f"{group}: got '{got}', expected '{rp or why}'")


@host_only
def test_command():
    def derive(group):
        done = run(env.MRH, "rp", group, check=False)
        equal(done.returncode, 1 if done.stderr else 0, f"exit status for {group}")
        check(not (done.stdout and done.stderr), "either an RP or a reason")
        return done.stderr or done.stdout.removesuffix("\n")

    check_vectors(derive)


@host_only
def test_command_forms():
    equal(json.loads(run(env.MRH, "-j", "rp", "FF7E:120:2001:DB8::1").stdout),
          {"group": "ff7e:120:2001:db8::1", "rp": "2001:db8::1"})
    for words, status, text in ([], 2, "usage"), (["a", "b"], 2, "usage"), (["x"], 1, "address"):
        done = run(env.MRH, "rp", *words, check=False)
        equal((done.returncode, done.stdout, text in done.stderr), (status, "", True), words)


def query(family, group):
    reply = family.ask(Cmd.GET_RP, group=addr(group))
    if not reply.error:
        return packet.unpack(reply.messages[0][Attr.rp])
    equal(reply.error, errno.EINVAL, f"the error for {group}")
    return reply.reason


@vm_only
def test_netlink():
    family = Family(Netns("a"))
    check_vectors(lambda group: query(family, group))


@vm_only
def test_every_prefix_length():
    family, rng = Family(Netns("a")), random.Random(env.SEED)
    for plen in range(3, 65):
        prefix, riid = 1 << 61 | rng.getrandbits(61), rng.randrange(1, 16)
        group = ipaddress.IPv6Address(0xff7e << 112 | riid << 104 | plen << 96 | prefix << 32 | 9)
        network = ipaddress.IPv6Network((prefix << 64, plen), strict=False)
        equal(query(family, str(group)), str(network[riid]), group)


@vm_only
def test_export():
    ask = load_probe()
    check_vectors(lambda group: ask(mapped(group)))


main(globals(), root=env.IN_VM)
