# SPDX-License-Identifier: GPL-2.0
"""Topologies: namespaces joined by veths, bridges and NICs, with addresses and static routes."""

import ipaddress
import itertools

from . import env, nics, rtnl
from .agent import Agent
from .ktap import wait
from .netns import Netns
from .process import run

# With equal indexes at both ends of a veth, the kernel reports its carrier up to a second late.
_ifindex = itertools.count(1000, 10)


def sid(node_id):
    return f"2001:db8:ffff::{node_id:x}"


def node_lines(ids):
    return [f"node {node_id} {sid(node_id)}" for node_id in ids]


class Port:
    """Member m of link n has 2001:db8:n::m/64 and 10.n.0.m/16; str() is its name."""

    def __init__(self, link, ns, name):
        self.link, self.ns, self.name = link, ns, name
        n, m = link.number, len(link.ports) + 1
        self.ip6 = f"2001:db8:{n:x}::{m:x}"
        # The kernel's own choice, which it makes again after the link has been down.
        self.link_local = f"fe80::{n | 0xff:x}:fe{n & 255:02x}:{m:x}"
        self.ip4 = f"10.{n % 256}.{m >> 8}.{m & 255}"
        self.mac = bytes([2, 0, n >> 8, n & 255, m >> 8, m & 255])

    def __repr__(self):
        return self.name

    def address(self, family):
        return self.ip4 if family == 4 else self.ip6

    def _veth_end(self):
        return (f"name {self} index {next(_ifindex)} netns {self.ns.netns} "
                f"address {self.mac.hex(':')} mtu {self.link.mtu}")

    def _adopt(self, nic):
        """A NIC keeps its MAC address, since QEMU's vmxnet3 goes back to it at each reset."""
        self.mac = rtnl.links()[nic].mac
        eui64 = bytes([self.mac[0] ^ 2]) + self.mac[1:3] + b"\xff\xfe" + self.mac[3:]
        self.link_local = str(ipaddress.ip_address(b"\xfe\x80" + bytes(6) + eui64))
        return f"link set dev {nic} netns {self.ns.netns} name {self} mtu {self.link.mtu}"

    def _configure(self):
        self.ns.queue(f"address add {self.link_local}/64 dev {self} nodad",
                      f"address add {self.ip6}/64 dev {self} nodad",
                      f"address add {self.ip4}/16 dev {self}", f"link set dev {self} up")


class Link:
    """A pair of veths or NICs, or a bridge br0 in the namespace link.switch.

    link[ns] is that end's Port.
    """

    def __init__(self, number, role, mtu, gro):
        self.number, self.role, self.mtu, self.gro = number, role, mtu, gro
        self.prefix6, self.prefix4 = f"2001:db8:{number:x}::/64", f"10.{number % 256}.0.0/16"
        self.ports = []
        self.switch = None
        self.nic = None
        self.routed = True

    def __repr__(self):
        return "-".join(port.ns.name for port in self.ports)

    def __getitem__(self, ns):
        return next(port for port in self.ports if port.ns is ns)

    def _creation(self):
        if self.nic:
            return [port._adopt(nic) for port, nic in zip(self.ports, nics.take(self.nic))]
        if not self.switch:
            return ["link add {} type veth peer {}".format(*(p._veth_end() for p in self.ports))]
        return [f"link add {port._veth_end()} type veth peer name {port.ns} mtu {self.mtu} "
                f"index {next(_ifindex)} netns {self.switch.netns}" for port in self.ports]

    def _configure(self):
        for port in self.ports:
            port._configure()
            if self.switch:
                self.switch.queue(f"link set dev {port.ns} master br0 up")

    def _set_gro(self):
        for port in self.ports if self.gro and not self.nic else []:
            (port.ns.gro if port.ns.id else port.ns.take_xdp_frames)(port)
            if self.switch:
                self.switch.take_xdp_frames(port.ns)


class Box(Netns):
    """A host, a plain router or a node; only a node has an id, a sid and an agent."""

    def __init__(self, name, forwards, node_id=None):
        super().__init__(name)
        self.forwards, self.id = forwards, node_id
        self.sid = node_id and sid(node_id)
        self.ports = []
        self.agent = None
        if forwards:
            self.sysctl("net.ipv6.conf.all.forwarding", 1)
            self.sysctl("net.ipv4.ip_forward", 1)
        if node_id:
            self.ip4 = f"10.255.{node_id >> 8}.{node_id & 255}"
            self.queue(f"address add {self.sid}/128 dev lo", f"address add {self.ip4}/32 dev lo")

    def to(self, other):
        """This box's first port on a link that it shares with `other`."""
        return next(port for port in self.ports if any(p.ns is other for p in port.link.ports))


class Network:
    """Declare boxes and links, then call up() and start()."""

    def __init__(self):
        self.boxes, self.links, self.nodes = [], [], {}
        self.engine = env.ENGINES[0]
        self.static = False
        self._new = []

    def _add(self, box):
        self.boxes.append(box)
        return box

    def node(self, node_id, name=None):
        self.nodes[node_id] = self._add(Box(name or f"r{node_id}", True, node_id))
        return self.nodes[node_id]

    def router(self, name):
        return self._add(Box(name, True))

    def host(self, name):
        """Its default routes lead to the first router on its first link."""
        return self._add(Box(name, False))

    def _link(self, ends, role, mtu, gro):
        link = Link(len(self.links) + 1, role, mtu, gro)
        for box, name in ends:
            taken = {port.name for port in box.ports}
            names = itertools.chain([name], (f"{name}-{i}" for i in itertools.count(2)))
            port = Port(link, box, next(name for name in names if name not in taken))
            link.ports.append(port)
            box.ports.append(port)
        self.links.append(link)
        self._new.append(link)
        return link

    def link(self, a, b, role=None, mtu=1500, gro=False, nic=None):
        """A veth pair, to-B in a and to-A in b.

        `role` is what a node's configuration calls it: "core", "edge", "edge pim" or "none". The
        default is core between routers and edge to a host. In a virtual machine, `nic` makes it a
        pair of NICs instead: "virtio", "virtio-offload", "vmxnet3" or "e1000e".
        """
        role = role or ("core" if a.forwards and b.forwards else "edge")
        link = self._link([(a, f"to-{b}"), (b, f"to-{a}")], role, mtu, gro)
        link.nic = nic
        return link

    def lan(self, name, boxes, role="edge", mtu=1500, gro=False, bridge="mcast_snooping 0"):
        """A bridge with these options; every box calls its port `name`."""
        link = self._link([(box, name) for box in boxes], role, mtu, gro)
        link.switch = Netns(name)
        link.switch.sysctl("net.ipv6.conf.default.disable_ipv6", 1)
        link.switch.queue(f"link add br0 type bridge {bridge}", "link set br0 up")
        return link

    def chain(self, *boxes, **options):
        return [self.link(a, b, **options) for a, b in zip(boxes, boxes[1:])]

    def up(self, routes=True):
        """Makes what was declared since the last call. Without `routes`, only hosts get some."""
        new, self._new = self._new, []
        commands = [command for link in new for command in link._creation()]
        if commands:
            run("ip -batch -", input="\n".join(commands) + "\n")
        for link in new:
            link._configure()
            link._set_gro()
        self.route(routers=routes)
        for link in new:
            if link.switch:
                link.switch.ip()
        for ns, ports in itertools.groupby((port for link in new for port in link.ports),
                                           lambda port: port.ns):
            self._wait_running(ns, [port.name for port in ports])
        return self

    @staticmethod
    def _wait_running(ns, names):
        def running():
            links = ns.links()
            return all(links[name].flags & rtnl.IFF_RUNNING for name in names)

        wait(running, f"a carrier on {names} in {ns}")

    def recreate(self, *links, routes=True):
        """Makes deleted links again, with the same names and addresses but new indexes."""
        self._new += links
        self.up(routes)

    def paths(self, source):
        """Maps each reachable router, nearest first, to its (port out, port in) hops."""
        paths, queue = {source: []}, [source]
        for box in queue:
            for port in box.ports:
                for far in port.link.ports if port.link.routed else []:
                    if far.ns not in paths and far.ns.forwards:
                        paths[far.ns] = paths[box] + [(port, far)]
                        queue.append(far.ns)
        del paths[source]
        return paths

    def _router_routes(self, box):
        seen = {port.link for port in box.ports}
        for target, path in self.paths(box).items():
            port, gateway = path[0]
            prefixes = [(f"{target.sid}/128", f"{target.ip4}/32")] if target.id else []
            for link in {p.link for p in target.ports} - seen:
                seen.add(link)
                prefixes.append((link.prefix6, link.prefix4))
            for prefix6, prefix4 in prefixes:
                yield f"route replace {prefix6} via {gateway.link_local} dev {port}"
                yield f"route replace {prefix4} via {gateway.ip4} dev {port}"

    @staticmethod
    def _host_routes(box):
        for port in box.ports[:1]:
            gateway = next((p for p in port.link.ports if p.ns.forwards), None)
            if port.link.routed:
                yield f"route replace default {f'via {gateway.ip4}' if gateway else ''} dev {port}"
                yield f"route replace ::/0 {f'via {gateway.ip6}' if gateway else ''} dev {port}"

    def route(self, routers=True):
        """Sets shortest-path routes over the links whose `routed` is true."""
        for box in self.boxes:
            if not box.forwards:
                box.queue(*self._host_routes(box))
            elif routers:
                box.queue(*self._router_routes(box))
            box.ip()

    def via_lines(self, node):
        behind = {}
        for target, path in self.paths(node).items():
            if target.id:
                first = next(far.ns for _, far in path if far.ns.id)
                behind.setdefault(first.id, []).append(str(target.id))
        return [f"via {first} to {','.join(ids)}" for first, ids in behind.items()]

    def config(self, node, *extra):
        """The lines that the topology implies for a node, and then `extra`."""
        engine = self.engine[node.id] if isinstance(self.engine, dict) else self.engine
        lines = node_lines(self.nodes) + [f"engine {engine}"]
        for port in node.ports:
            role, _, options = port.link.role.partition(" ")
            if role != "none":
                lines.append(f"{role} {port} {options}".strip())
        return lines + (self.via_lines(node) if self.static else []) + list(extra)

    def start(self, engine=None, lines=(), extra=None, static=False):
        """Runs an agent on every node, as node.agent, and waits until all forward.

        `engine` is a name or maps node ids to names. All nodes get `lines`; `extra` maps node ids
        to more. `static` adds `via` lines for the shortest paths.
        """
        self.engine, self.static = engine or self.engine, static
        for node in self.nodes.values():
            config = self.config(node, *lines, *(extra or {}).get(node.id, ()))
            node.agent = Agent(node, config).start(ready=False)
        for node in self.nodes.values():
            node.agent.wait_ready()
        return self
