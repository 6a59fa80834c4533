# SPDX-License-Identifier: GPL-2.0
"""Network namespaces, entered by the calling thread itself."""

import ctypes
import errno
import fcntl
import json
import os
import socket
import struct
import threading

from . import env, rtnl
from .ktap import check, defer
from .process import Process, run, unique

NETNS_DIR = "/run/netns"
CLONE_NEWNET = 0x40000000
MS_BIND, MS_REC, MS_SHARED, MNT_DETACH = 0x1000, 0x4000, 0x100000, 2
SIOCETHTOOL = 0x8946
ETHTOOL_SET = {"tx": 0x17, "tso": 0x1f, "gro": 0x2c}
SO_RCVBUFFORCE = 33
BPF_PROG_TYPE_XDP = 6
RETURN_XDP_PASS = struct.pack("BBhi" * 2, 0xb7, 0, 0, 2, 0x95, 0, 0, 0)
OWN_NETNS = "/proc/thread-self/ns/net"

# Addresses are usable at once, and links stay quiet.
DEFAULTS = {
    "net.ipv6.conf.all.accept_dad": 0,
    "net.ipv6.conf.default.accept_dad": 0,
    "net.ipv6.conf.default.router_solicitations": 0,
    "net.ipv6.conf.default.keep_addr_on_down": 1,
    "net.ipv4.conf.all.rp_filter": 0,
    "net.ipv4.conf.default.rp_filter": 0,
}

_libc = ctypes.CDLL(None, use_errno=True)
_home = os.open(OWN_NETNS, os.O_RDONLY)


class _Entered(threading.local):
    def __init__(self):
        self.stack = [_home]


_entered = _Entered()


def _call(name, *args):
    if getattr(_libc, name)(*args):
        raise OSError(ctypes.get_errno(), f"{name}: {os.strerror(ctypes.get_errno())}")


def _mount(source, target, flags):
    _call("mount", source.encode(), target.encode(), b"none", ctypes.c_ulong(flags), None)


def _share_netns_dir():
    """As `ip netns add` does, under the same lock; else its first use would bury our mounts."""
    os.makedirs(NETNS_DIR, exist_ok=True)
    lock = os.open(NETNS_DIR, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        _mount("", NETNS_DIR, MS_SHARED | MS_REC)
    except OSError:
        _mount(NETNS_DIR, NETNS_DIR, MS_BIND | MS_REC)
        _mount("", NETNS_DIR, MS_SHARED | MS_REC)
    finally:
        os.close(lock)


class Netns:
    """`with ns:` moves this thread in. `ip netns exec` knows the namespace as ns.netns."""

    def __init__(self, name):
        self.name = name
        self.netns = unique(name)
        self.path = os.path.join(NETNS_DIR, self.netns)
        self._queued = ["link set lo up"]
        _share_netns_dir()
        _call("unshare", CLONE_NEWNET)
        try:
            self.fd = os.open(OWN_NETNS, os.O_RDONLY)
            open(self.path, "x").close()
            _mount(OWN_NETNS, self.path, MS_BIND)
        finally:
            _call("setns", _entered.stack[-1], CLONE_NEWNET)
        defer(self.delete)
        for key, value in DEFAULTS.items():
            self.sysctl(key, value)

    def __repr__(self):
        return self.name

    def __enter__(self):
        _call("setns", self.fd, CLONE_NEWNET)
        _entered.stack.append(self.fd)
        return self

    def __exit__(self, *error):
        _entered.stack.pop()
        _call("setns", _entered.stack[-1], CLONE_NEWNET)

    def delete(self):
        """The kernel frees it once its sockets and processes are gone too."""
        if self.fd >= 0:
            os.close(self.fd)
            self.fd = -1
            _call("umount2", self.path.encode(), MNT_DETACH)
            os.unlink(self.path)

    def run(self, *argv, **options):
        with self:
            return run(*argv, **options)

    def spawn(self, *argv, **options):
        with self:
            process = Process(*argv, **options)
        process.name += f" in {self.name}"
        return process

    def queue(self, *commands):
        """Keeps ip commands for the next ip()."""
        self._queued += commands

    def ip(self, *commands):
        """Runs the queued ip commands and these, in one process."""
        batch, self._queued = [*self._queued, *commands], []
        return self.run("ip -batch -", input="\n".join(batch) + "\n").stdout if batch else ""

    def ip_json(self, command):
        return json.loads(self.run("ip -j " + command).stdout or "[]")

    def sysctl(self, key, value=None):
        """Sets or reads one. Write the key with slashes if a name in it has a dot."""
        path = "/proc/sys/" + (key if "/" in key else key.replace(".", "/"))
        with self, open(path, "rb" if value is None else "wb", buffering=0) as file:
            if value is None:
                return file.read().decode().strip()
            file.write(str(value).encode())

    def socket(self, family=socket.AF_INET6, kind=socket.SOCK_DGRAM, protocol=0):
        """It is closed at the end, and can queue all that a test sends."""
        with self:
            sock = socket.socket(family, kind, protocol)
        defer(sock.close)
        sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        return sock

    def ifindex(self, name):
        with self:
            return socket.if_nametoindex(str(name))

    def links(self):
        """Maps each name to its index, flags, mac, mtu and XDP program id."""
        with self:
            return rtnl.links()

    def hooks(self):
        """The attached BPF programs, as (interface, "xdp" or "tc", program id)."""
        found = set()
        with self:
            for name, link in rtnl.links().items():
                found |= {(name, "xdp", link.xdp)} if link.xdp else set()
                found |= {(name, "tc", program) for program in rtnl.tc_programs(link.index)}
        return found

    def gro(self, name, on=True):
        """A veth takes XDP frames from its peer only with GRO or an XDP program."""
        self.offload(name, "gro", on)

    def take_xdp_frames(self, name):
        """For a veth without an agent. Before Linux 6.3 the peer cannot see that GRO is on."""
        self.gro(name)
        if env.KERNEL >= (6, 3):
            return
        libbpf = ctypes.CDLL("libbpf.so.1")
        program = libbpf.bpf_prog_load(BPF_PROG_TYPE_XDP, b"pass", b"GPL", RETURN_XDP_PASS,
                                       ctypes.c_size_t(2), None)
        check(program >= 0, "cannot load an XDP program")
        with self:
            error = libbpf.bpf_xdp_attach(self.ifindex(name), program, 0, None)
        os.close(program)
        check(not error, f"cannot attach an XDP program to {name} in {self}")

    def offload(self, name, feature, on):
        """As `ethtool -K name feature on|off`."""
        value = ctypes.create_string_buffer(struct.pack("II", ETHTOOL_SET[feature], on))
        request = struct.pack("16sP16x", str(name).encode(), ctypes.addressof(value))
        with self, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            try:
                fcntl.ioctl(sock, SIOCETHTOOL, request)
            except OSError as error:
                # A veth whose peer has an XDP program may have lost the feature already, and a
                # NIC may never have had checksum offload.
                if (on and feature != "tx") or error.errno != errno.EOPNOTSUPP:
                    raise
