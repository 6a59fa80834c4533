#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Every word of the release's configuration still loads, and means the same."""

import glob
import os
import re

from lib import Agent, Network, cases, check, env, equal, main, run, scratch, scratch_folder
from versions import NEW, OLD, launch, mrhd, released

COMMON = """
node 1 2001:db8:ffff::1
node 2 2001:db8:ffff::2/128   # a comment
NODE 3 2001:DB8:ffff::3
node 300 2001:db8:ffff::12c
core to-r2 absent0
edge to-h absent1
edge to-p pim
"""

FILES = {
    "least": "",
    "changed": """
        engine tc
        bsl 64
        subdomain 7
        routing-types 200 201
        via 2 to 3, 300
        flow ff3e::1234 to 1-3,300
        flow 232.1.1.1 from 192.0.2.7 to 2
        flow ff3e::99 tree 2(3),300
        flow 239.9.9.9 from 192.0.2.7/32 tree 2(3(300))
        flow 2001:db8:77::1 to 2,3
        join ff3e::1234 on to-h
        join 232.1.1.1 from 192.0.2.7 on mrh0
        ipv4-source off
        learn always
        key {key} {key}
        hold-time 60
        peer-limit 1000
        metrics ::1 port 9100 flows
        membership querier off igmp-version 2 mld-version 1 older-versions off robustness 3
        membership query-interval 60 response-interval 2.5 last-member-interval 0.5
        membership fast-leave on forwarder-election off advertise-interval 20 on to-h absent1
        membership source-limit 10 host-limit 100 interface-limit 200 node-limit 300
        ssm 239.232.0.0/16 ff15::/16
        boundary 239.255.0.0/16 on to-h to-p
        boundary scope 5 on to-p
        rp 192.0.2.1
        rp 2001:db8::7 for ff0e::/16 override
        pim hello-interval 10
        pim join-interval 20
        pim assert-time 90
        pim keepalive 100
        pim register-suppression 30
        pim dr-priority 5
        pim dr-priority 9 on to-p
        pim max-states 1000
        pim spt-switch off
        pim bootstrap off
        pim allow 10.0.0.0/8
        pim allow fe80::/10
        embedded-rp off
        embedded-rp allow ff7e:140:2001:db8::/64
        embedded-rp max-states 10
        assert-packing off
        assert-packing dscp 10
        assert-packing size 512
        assert-packing repeat on
    """,
    "defaults_spelled_out": """
        engine auto
        bsl 256
        subdomain 0
        routing-types 253 254
        ipv4-source auto
        learn on
        metrics off
        membership querier on older-versions on fast-leave off forwarder-election on
        pim spt-switch on
        pim bootstrap on
        embedded-rp on
        assert-packing on
        assert-packing repeat off
    """,
    "others": """
        engine xdp
        via 2001:db8:ffff::2 to 3
        ipv4-source 10.255.0.1
        learn off
        key {key}
        metrics on
        ssm off
    """,
    "limits": """
        bsl 2048
        subdomain 255
        routing-types 7 254
        node 65535 2001:db8:ffff::ffff
        hold-time 3600
        membership robustness 7 query-interval 31744 response-interval 3174 igmp-version 1
        membership last-member-interval 25 advertise-interval 180 source-limit 16384
        membership advertise-interval 1 query-interval 1 response-interval 0.1 on to-h
        pim hello-interval 18000
        pim join-interval 1
        pim dr-priority 4294967295
        pim register-suppression 11
        embedded-rp max-states 0
        assert-packing size 128
    """,
}
# It can only be checked here, where the module is not loaded.
KMOD = "engine kmod"


def text_of(name):
    key = scratch("key", "thirty-two bytes of a shared key\n")
    os.chmod(key, 0o600)
    return COMMON + FILES[name].format(key=key)


def read(path):
    with open(path) as file:
        return file.read()


def accepts(version, content):
    done = run(mrhd(version), "--check", "-c", scratch("mrh.conf", content), check=False)
    return done.returncode, done.stdout + done.stderr


def test_the_files_have_every_word():
    """The release's tables of keywords and settings say which words there are."""
    sources = "".join(map(read, glob.glob(released("user") + "/*/*.c")))
    tables = re.findall(r"struct (?:keyword \w+\[\]|setting \{|option \{).*?\n\};", sources, re.S)
    texts = re.findall(r'"(.*?)"', "".join(tables))
    words = set(re.findall(r"(?<![\w-])[a-z][a-z0-9-]+", " ".join(texts))) - {"or"}
    check({"node", "metrics", "node-limit", "spt-switch"} <= words, f"found only {words}")
    equal(words - set(" ".join([COMMON, KMOD, *FILES.values()]).split()), set(), "unused words")


@cases(file=FILES)
def test_a_file_means_the_same(file):
    """`show config` tells what an agent understood, and the release's must load as well."""
    net = Network()
    node = net.node(1)
    for other in net.node(2), net.host("h"), net.host("p"):
        net.link(node, other)
    net.up()
    agent = launch(Agent(node, text_of(file)), OLD)
    understood = agent.show("config")["config"]
    agent.stop()
    launch(agent, NEW)
    equal(agent.show("config")["config"], understood, "the running configuration")
    agent.reload(understood)
    equal(agent.show("config")["config"], understood, "the release's `show config`, loaded")


@cases(encoding=("utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-32"))
def test_encodings(encoding):
    text = text_of("changed").replace("bsl ", "bsl\N{NO-BREAK SPACE}\t") + "# Zürich\n"
    for end in "\n", "\r\n", "\r":
        content = text.replace("\n", end).encode(encoding)
        equal([accepts(version, content) for version in (OLD, NEW)], [(0, "")] * 2, repr(end))


def test_the_releases_examples():
    """Each block of its manual that it accepted as a file, or as more lines for one."""
    blocks = [block for page in glob.glob(released("docs") + "/*.md")
              for block in read(page).split("```")[1::2]]
    files = [KMOD, read(released("packaging/mrh.conf")), *blocks]
    good = [text for file in files for text in (file, COMMON + file) if not accepts(OLD, text)[0]]
    check(len(good) >= 5, f"the release accepts only {good}")
    for text in good:
        equal(accepts(NEW, text), accepts(OLD, text), f"the verdict on\n{text}")


def test_a_history_without_the_release_is_explained():
    folder = scratch_folder()
    run("git", "init", "-q", folder)
    done = run(f"{env.ROOT}/selftests/upgrade/build-release.sh", "release", "all", cwd=folder,
               check=False)
    check(done.returncode and "git fetch --unshallow" in done.stderr, done)


main(globals())
