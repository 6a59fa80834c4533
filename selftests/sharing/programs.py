#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""mrh beside other tc and XDP programs: each gets its packets, whoever came first."""

import ctypes
import json
import os
import signal

from common import GROUPS, Pair, expect_fault, expect_no_fault, interface, set_variable, unicast
from lib import (Capture, Receiver, Sender, Skip, Stream, cases, check, defer, env, equal, main,
                 rtnl, run, scratch, vm_only, wait, wait_equal)
from versions import NEW, OLD, launch

OTHER = os.path.join(env.BUILD, "selftests", "other.bpf.o")
HAS_TCX = env.KERNEL >= (6, 6)
TCX_INGRESS, BPF_F_BEFORE = 46, 8


def seen(program):
    """How many packets one of the other programs has counted."""
    shown = json.loads(run(f"bpftool -j prog show id {program}").stdout)
    entry = json.loads(run(f"bpftool -j map dump id {shown['map_ids'][0]}").stdout)[0]
    return entry["formatted"]["value"]


def add_filter(port, place, qdisc="clsact"):
    port.ns.run(f"tc qdisc add dev {port} {qdisc}", check=False)
    parent = "ingress" if qdisc == "clsact" else "parent ffff:"
    port.ns.run(f"tc filter add dev {port} {parent} {place} bpf da obj {OTHER} section tc")


def add_tcx(port):
    """At the very front."""
    if not HAS_TCX:
        raise Skip("this kernel has no tcx")
    libbpf, pointer = ctypes.CDLL("libbpf.so.1"), ctypes.c_void_p
    libbpf.bpf_object__open.restype = libbpf.bpf_object__find_program_by_name.restype = pointer
    loaded = pointer(libbpf.bpf_object__open(OTHER.encode()))
    defer(libbpf.bpf_object__close, loaded)
    check(not libbpf.bpf_object__load(loaded), f"cannot load {OTHER}")
    fd = libbpf.bpf_program__fd(pointer(libbpf.bpf_object__find_program_by_name(loaded,
                                                                                b"other_tc")))
    with port.ns:
        check(not libbpf.bpf_prog_attach(fd, port.ns.ifindex(port), TCX_INGRESS, BPF_F_BEFORE),
              "cannot attach to tcx")


ADD = {
    "first": lambda port: add_filter(port, "pref 1"),
    "ipv4": lambda port: add_filter(port, "pref 1 protocol ip"),
    "early": lambda port: add_filter(port, "pref 50"),
    "old_qdisc": lambda port: add_filter(port, "pref 1", "ingress"),
    "tcx": add_tcx,
}


def others(node):
    """The hooks that hold the other programs."""
    names = {program["id"]: program.get("name", "")
             for program in json.loads(run("bpftool -j prog").stdout)}
    return {hook for hook in node.hooks() if names.get(hook[2], "").startswith("other")}


def check_both_work(pair, hooks):
    pair.deliver()
    for name, _, program in hooks:
        port = next(port for port in pair.r1.ports if port.name == name)
        far = next(end for end in port.link.ports if end is not port)
        before = seen(program)
        Sender(far.ns, port.ip4).send(20)
        wait(lambda: seen(program) >= before + 20, f"the other program on {name} to see unicast")


@cases(engine=("tc",), kind=tuple(ADD), order=("before", "after"))
def test_program_that_accepts_all(engine, kind, order):
    if (kind, order) == ("old_qdisc", "after") and not HAS_TCX:
        raise Skip("without tcx, the agent's clsact has the ingress qdisc's place")
    pair = Pair()
    if order == "after":
        pair.start(engine)
    for port in pair.r1.ports:
        ADD[kind](port)
    if order == "before":
        pair.start(engine)
    hooks = others(pair.r1)
    equal(len(hooks), 2, "the other programs")
    check_both_work(pair, hooks)
    if (kind, order) in (("first", "before"), ("tcx", "after")):
        pair.r1.agent.kill()
        pair.deliver()
        pair.r1.agent.start()
        check_both_work(pair, hooks)
    pair.r1.agent.stop(keeping=hooks)
    equal(pair.r1.hooks(), hooks, "the programs left")


def test_programs_on_the_peer_of_mrh0():
    """Some daemons put a filter on every veth that appears."""
    pair = Pair().start("tc")
    for hook in "ingress", "egress":
        pair.r1.run(f"tc filter add dev mrh0-peer {hook} pref 1 bpf da obj {OTHER} section tc")
    Sender(pair.r1, GROUPS[0]).recover([Receiver(pair.dst, GROUPS[0])])


def test_moving_to_the_front_doubles_nothing():
    """A socket on the edge makes the program pass on what it has forwarded."""
    pair = Pair().start("tc")
    port = pair.edge[pair.r1]
    receivers = [Receiver(pair.dst, GROUPS[0]), Receiver(pair.r1, GROUPS[0], iface=port)]
    sender = Sender(pair.src, GROUPS[0])
    sender.reach(*receivers)
    stream = Stream(sender)
    foreign = os.path.join(env.BUILD, "selftests", "foreign.bpf.o")
    before = pair.r1.hooks()
    if HAS_TCX:
        libbpf = ctypes.CDLL("libbpf.so.1")
        go_on = bytes.fromhex("b7000000ffffffff" "9500000000000000")
        fd = libbpf.bpf_prog_load(3, b"other", b"GPL", go_on, ctypes.c_size_t(2), None)
        defer(os.close, fd)
        with pair.r1:
            index = pair.r1.ifindex(port)
            own = rtnl.tcx_programs(index)
            check(not libbpf.bpf_prog_attach(fd, index, TCX_INGRESS, BPF_F_BEFORE), "no attach")
            wait(lambda: rtnl.tcx_programs(index)[:-1] == own, "mrh to be first again")
    else:
        pair.r1.run(f"tc filter add dev {port} ingress pref 1 bpf da obj {foreign} section tc")
        wait(lambda: pair.r1.run(f"tc filter show dev {port} ingress").stdout.count("mrhd") == 2,
             "mrh to be first again")
    stream.advance()
    for receiver in receivers:
        receiver.expect(stream.stop()[sender])
    pair.r1.agent.stop(keeping=pair.r1.hooks() - before)


def test_u32_filter_with_priority_1():
    """Without tcx nothing can run before it, so the doctor must say so."""
    def add(priority):
        pair.r1.run(f"tc filter add dev to-src ingress pref {priority} protocol all "
                    "u32 match u32 0 0 classid 1:1")

    pair = Pair()
    pair.r1.run("tc qdisc add dev to-src clsact")
    add(1)
    pair.start("tc")
    if not HAS_TCX:
        expect_fault(pair.r1, "u32 filter with priority 1")
        pair.r1.run("tc filter delete dev to-src ingress pref 1")
        add(2)
    pair.deliver()
    expect_no_fault(pair.r1, "runs before")


def test_filter_by_hand_behind_another():
    pair = Pair()
    add_filter(pair.edge[pair.r1], "pref 1")
    pair.r1.run(f"tc filter add dev to-src ingress pref 5 bpf da obj {env.BPF_OBJECT}")
    pair.start("tc")
    expect_fault(pair.r1, "attached by hand")
    pair.r1.run("tc filter delete dev to-src ingress pref 5")
    pair.deliver()
    expect_no_fault(pair.r1, "attached by hand")


@cases(engine=("xdp",))
def test_going_back_to_the_first_release():
    """That agent knows nothing of tcx, so what is left there must neither double nor hide."""
    pair = Pair().start("auto")
    agent, sender = pair.r1.agent, Sender(pair.src, GROUPS[0])
    member = Receiver(pair.r1, GROUPS[0], iface="to-src")
    receivers = [Receiver(pair.dst, GROUPS[0]), member]
    sender.deliver(receivers)
    agent.kill()
    launch(agent, OLD)
    sender.deliver(receivers)
    agent.stop(keeping=pair.r1.hooks())
    sender.deliver([member], silent=receivers[:1])
    launch(agent, NEW)
    sender.deliver(receivers)
    agent.stop()
    equal(pair.r1.hooks(), set(), "the programs left")


def mount_bpffs():
    """Returns the folder of libxdp's pins."""
    folder = scratch("bpffs") + ".d"
    os.mkdir(folder)
    defer(os.rmdir, folder)
    run(f"mount -t bpf bpf {folder}")
    defer(run, f"umount {folder}")
    set_variable("LIBXDP_BPFFS", folder)
    return os.path.join(folder, "xdp")


def dispatched(node, name):
    """Maps the programs in the interface's dispatcher, in their order, to their ids."""
    rows = [line.split() for line in node.run(f"xdp-loader status {name}").stdout.splitlines()]
    return {row[2]: int(row[3]) for row in rows if row[:1] == ["=>"]}


def load_other(node, name):
    node.run(f"xdp-loader load --prog-name other_xdp {name} {OTHER}")


@vm_only
def test_dispatcher():
    """The other program comes before the agent on the core link, and after it on the edge."""
    def check_shared():
        for name in "to-r2", "to-src":
            programs = dispatched(r1, name)
            equal(list(programs), ["other_xdp", own], f"the programs on {name}")
        other = dispatched(r1, "to-r2")["other_xdp"]
        before, stack = seen(other), Capture(r1, "to-r2")
        sender, receiver = Sender(pair.dst, "ff1e::2"), Receiver(pair.src, "ff1e::2")
        sent = sender.deliver([receiver])
        check(seen(other) >= before + len(sent), "mrh hid its packets from the other program")
        check(not stack.packets(lambda ip: ip.endswith(sent[-1])), "tc did the work")
        sender.deliver([receiver], count=2, size=1452)
        pair.deliver()

    pins, pair = mount_bpffs(), Pair(edge={"gro": True}, core={"gro": True})
    r1 = pair.r1
    load_other(r1, "to-r2")
    pair.start("auto")
    own = list(dispatched(r1, "to-src"))[0]
    check(own.startswith("mrh_xdp"), f"{own} is in the dispatcher")
    load_other(r1, "to-src")
    check_shared()
    r1.agent.kill()
    pair.deliver()
    r1.agent.start()
    check_shared()
    unicast(pair.src, pair.edge[r1])
    r1.run("xdp-loader unload --all to-src")
    wait_equal(lambda: list(dispatched(r1, "to-src")), [own], "programs on to-src")
    # A veth allows this only while the program at its other end takes frames in fragments.
    pair.src.ip("link set dev to-r1 mtu 9000")
    r1.agent.stop()
    equal(list(dispatched(r1, "to-r2")), ["other_xdp"], "the programs left")
    equal(len(os.listdir(pins)), 1, "the dispatchers that are pinned")


def test_with_a_bpf_file_system():
    """libxdp's process ends with its agent, however that ends, and nothing stays pinned."""
    def helper():
        pid = pair.r1.agent.process.pid
        children = run(f"pgrep -P {pid}").stdout.split()
        equal(len(children), 1, "the agent's children")
        return int(children[0])

    def ended(pid):
        state = run(f"ps -o state= -p {pid}", check=False).stdout.strip()
        return state in ("", "Z")

    pins, pair = mount_bpffs(), Pair(edge={"gro": True}, core={"gro": True}).start("xdp")
    agent, pid = pair.r1.agent, helper()
    pair.deliver()
    pair.r1.ip("link delete dev to-src")
    pair.net.recreate(pair.edge)
    wait_equal(lambda: interface(pair.r1, "to-src")["sends"], "xdp", "who sends on the new link")
    pair.deliver()
    agent.kill()
    wait(lambda: ended(pid), "the helper to end")
    pair.deliver()
    agent.start()
    # systemd signals every process of a service.
    os.kill(helper(), signal.SIGTERM)
    agent.stop()
    equal(os.listdir(pins), [], "the pins")


main(globals())
