#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The manual and the completion keep up with the programs, and their examples work."""

import glob
import os
import re
import shlex

from lib import (Agent, Capture, Netns, Network, check, defer, env, equal, fixture, main, packet,
                 run, scratch, wait)

WITH_MRH = {"PATH": os.path.dirname(env.MRH) + ":/usr/bin:/bin"}


def read(pattern):
    texts = []
    for path in sorted(glob.glob(os.path.join(env.ROOT, pattern))):
        with open(path) as file:
            texts.append(file.read())
    check(texts, f"there is no {pattern}")
    return "\n".join(texts)


def blocks(page, language=""):
    found = re.findall(r"^```(\w*)\n(.*?)^```", read("docs/" + page), re.M | re.S)
    return [text for kind, text in found if kind == language]


def literals():
    """The sources, with each string that is written in pieces joined up."""
    return re.sub(r'"\s+"', "", read("user/*/*.[ch]"))


@fixture
def agent():
    ns = Netns("solo")
    ns.ip("address add 2001:db8::1/128 dev lo", "link add eth0 type veth peer name eth1")
    return Agent(ns, ["node 1 2001:db8::1", "node 27 2001:db8::27", "engine tc", "core eth1",
                      "edge eth0 pim", "flow ff3e::1234 to 27"]).start()


def test_every_counter_is_documented(agent):
    documented = set()
    for section in read("docs/*.md").split("\n## "):
        prefix = "".join(re.findall(r"Each name begins with `(\w+)`", section))
        rows = re.findall(r"^\| ([^|]*`[^|]*)\| *[^| ]", section, re.M)
        documented |= {prefix + name for name in re.findall(r"`(\w+)`", " ".join(rows))}
    equal(set(agent.counters()) - documented, set(), "counters without a row in the manual")


def test_troubleshooting_names_real_counters(agent):
    section = read("docs/troubleshooting.md").partition("### Traffic")[2].partition("\n## ")[0]
    names = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`[^|]*)", section, re.M)))
    check(len(names) > 30, "the tables of counters")
    equal(set(names) - set(agent.counters()), set(), "counters that do not exist")


def test_every_command_is_in_the_man_page(agent):
    commands = re.findall(r"^  ([a-z]+(?: [a-z]+\b(?!\|))?)", agent.mrh("--help").stdout, re.M)
    commands += re.findall(r'"command": *"([a-z ]+)"', agent.mrh("-j help").stdout)
    page = read("docs/man/mrh.8")
    internal = {"help", "probe send", "probe read"}
    equal({name for name in commands if not re.search(rf"^\.It Cm {name}\b", page, re.M)},
          internal, "commands that it leaves out")


def test_completion(agent):
    script = """. /usr/share/bash-completion/bash_completion; . "$0"
        COMP_LINE=$1 COMP_POINT=${#1}; shift; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        "_$1" 2>/dev/null; printf '%s\\n' "${COMPREPLY[@]}" """
    for line, expected in [
            ("mrh do", "doctor"), ("mrh -j show tr", "tree"), ("mrh flow ", "add del"),
            ("mrh show tree ", "ff3e::1234"), ("mrh show tree ff3e::1", "1234"),
            ("mrh show tree ff3e::1234 --", "--dot"), ("mrh flow add ff3e::1 t", "to tree"),
            ("mrh ping ", "1 27 all"), ("mrh trace 2", "27"), ("mrh top -i ", ""),
            ("mrh decode /etc/passw", "/etc/passwd"), ("mrhd --ch", "--check")]:
        words = re.findall(r":+|[^ :]+", line) + [""] * line.endswith(" ")
        done = agent.ns.run("bash", "-c", script, env.ROOT + "/packaging/completion.bash", line,
                            *words, env=WITH_MRH)
        equal(set(done.stdout.split()) - {"/etc/passwd-"}, set(expected.split()), line)


def test_every_keyword_is_in_the_man_page():
    tables = re.findall(r"struct keyword ?\w*\[\][ =)]+\{(.*?)\{\},", literals(), re.S)
    keywords = set(re.findall(r'\{ "([a-z0-9-]+)",', " ".join(tables)))
    check({"node", "metrics", "rp"} <= keywords, f"the keywords found: {keywords}")
    equal(keywords ^ set(re.findall(r"^\.It Cm ([a-z0-9-]+)", read("docs/man/mrh.conf.5"), re.M)),
          set(), "missing or gone")


def test_the_guides_name_real_files_and_functions():
    text = read("docs/architecture.md") + read("CONTRIBUTING.md")
    paths = set(re.findall(r"(?<![\w/])(?:bpf|docs|include|kmod|scripts|selftests|user)/[\w./-]*",
                           text))
    check(len(paths) > 50, f"the paths found: {paths}")
    equal({path for path in paths if not os.path.exists(os.path.join(env.ROOT, path))}, set(),
          "paths that do not exist")
    source = literals() + read("selftests/core/testbed.py")
    equal({name for name in re.findall(r"(\w+)\(\)`", text)
           if not re.search(rf"\b{name}\(", source)}, set(), "functions that do not exist")


def test_the_layers_are_those_that_lint_enforces():
    enforced = re.search(r"^FOLDERS = \[(.*?)\]", read("scripts/check-layers.py"), re.M | re.S)[1]
    equal(re.findall(r"^\| `user/(\w+)/` \|", read("docs/architecture.md"), re.M),
          re.findall(r"\w+", enforced))


def test_links_lead_somewhere():
    broken = []
    for page in glob.glob(env.ROOT + "/*.md") + glob.glob(env.ROOT + "/docs/*.md"):
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", read(page)):
            target = os.path.join(os.path.dirname(page), name) if name else page
            if not os.path.exists(target) or anchor and anchor not in (
                    re.sub(r"[^\w -]", "", title).replace(" ", "-").lower()
                    for title in re.findall(r"^#+ (.*)", read(target), re.M)):
                broken.append(f"{os.path.basename(page)}: {name}#{anchor}")
    equal(broken, [], "broken links")


def test_messages_are_exact():
    section = read("docs/troubleshooting.md").partition("\n## Messages")[2]
    messages, source = re.findall(r"^\| `([^`]+)` \|", section, re.M), literals()
    check(len(messages) > 20, "the tables of messages")
    equal([message for message in messages
           if not re.search(re.sub(r"\b(GROUP|ID)\b", "%[su]", re.escape(message)), source)], [],
          "messages that the programs do not have")


def test_example_configurations():
    example = re.search(r"^\.Bd .*?\n(.*?)^\.Ed", read("docs/man/mrh.conf.5"), re.M | re.S)[1]
    metrics = [line for block in blocks("diagnosis.md") for line in block.splitlines()
               if line.startswith("metrics")]
    for text in (re.sub(r"^#(?=\w)", "", read("packaging/mrh.conf"), flags=re.M),
                 *(example + line for line in metrics)):
        run(env.MRHD, "--check", "-c", scratch("mrh.conf", text))


def output_of(host, script):
    done = host.run("sh", "-ec", script, env=WITH_MRH, check=False)
    return "" if done.returncode or "goes nowhere" in done.stdout else done.stdout


def test_quickstart():
    """Types the page into two hosts. They have no systemd, so this plays its part."""
    hosts = {1: Netns("one"), 2: Netns("two")}
    hosts[1].ip(f"link add eth0 type veth peer name eth0 netns {hosts[2].netns}")
    agents, output, terminals = {}, "", []
    for number, host in hosts.items():
        host.ip(f"address add 192.0.2.{number}/24 dev eth0", "link set eth0 up")
        agents[number] = Agent(host, "")
    for block in blocks("quickstart.md", "sh"):
        where, *lines = block.splitlines()
        numbers = [n for n in hosts if "both" in where or str(n) in where]
        action = lines.pop().split()[1] if lines[-1].startswith("systemctl") else None
        for number in numbers:
            script = "\n".join(lines).replace("/etc/mrh.conf", agents[number].path)
            if "terminal of its own" in where:
                terminals.append(hosts[number].spawn(*shlex.split(script)))
                wait(lambda: "239.1.1.1" in agents[1].mrh("show groups").stdout +
                     agents[2].mrh("show groups").stdout, "the join")
            elif script.startswith("mrh"):
                # A person types more slowly than nodes learn.
                output += wait(lambda: output_of(hosts[number], script), script)
            else:
                hosts[number].run("sh", "-ec", script)
            if action:
                getattr(agents[number], action)()
    wait(lambda: re.search(r" 0/ *[1-9]\d+ \(0%\)", terminals[0].output()), "a stream without loss")
    check(blocks("quickstart.md")[-1] in output, f"the page's tree in:\n{output}")


def test_border_filter():
    """The threat model's rule keeps an MRH from outside away from the core."""
    net = Network()
    outside, border, inside = net.host("out"), net.router("border"), net.host("in")
    net.chain(outside, border, inside)
    net.up()
    wire, seen = Capture(outside, "to-border"), Capture(inside, "to-border")
    source, target = outside.to(border).ip6, inside.to(border).ip6

    def passes(mark):
        wire.send(packet.encapsulate(source, target, packet.datagram(source, "ff3e::1", mark), [1]),
                  border.to(outside).mac)
        wire.send(packet.datagram(source, target, mark), border.to(outside).mac)
        seen.expect(lambda raw: raw.endswith(mark) and raw[6] == packet.UDP)
        return any(raw.endswith(mark) and raw[6] == packet.ROUTING for raw in seen.packets())

    defer(os.sched_setaffinity, 0, os.sched_getaffinity(0))
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # one queue keeps the two in order
    check(passes(b"before"), "without the rule it passes")
    border.run("nft -f -", input=blocks("security.md", "nft")[0].replace("eth0", "to-out"))
    check(not passes(b"after"), "with the rule it does not")


main(globals())
