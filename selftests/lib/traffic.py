# SPDX-License-Identifier: GPL-2.0
"""Traffic through ordinary UDP sockets, and raw frames through packet sockets."""

import errno
import itertools
import socket
import struct
import threading
from collections import Counter

from . import env, packet
from .ktap import Skip, check, defer, equal, wait

PORT = 5000
UDP_SEGMENT = 103
ETH_P_ALL, SOL_PACKET, PACKET_IGNORE_OUTGOING = 3, 263, 23
MCAST_JOIN_GROUP, MCAST_BLOCK_SOURCE, MCAST_UNBLOCK_SOURCE, MCAST_LEAVE_GROUP = 42, 43, 44, 45
MCAST_JOIN_SOURCE_GROUP, MCAST_LEAVE_SOURCE_GROUP = 46, 47
IP_MULTICAST_ALL, IPV6_MULTICAST_ALL = 49, 29

_serial = itertools.count()


def drain(sock):
    """Yields (data, address) for all that the socket has queued."""
    while True:
        try:
            yield sock.recvfrom(65600, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return


def _sockaddr(address):
    start = struct.pack("H", packet.family_of(address)) + bytes(6 if ":" in address else 2)
    return (start + packet.pack(address)).ljust(128, b"\0")


class Receiver:
    """A socket that joins `group`; on the interface that the routes choose unless `iface` says."""

    def __init__(self, ns, group, source=None, iface=None, port=PORT, join=True):
        self.ns, self.group = ns, group
        self.index = ns.ifindex(iface) if iface else 0
        self.level = socket.IPPROTO_IPV6 if ":" in group else socket.IPPROTO_IP
        self.got = []
        self.sock = ns.socket(packet.family_of(group))
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        every_group = IPV6_MULTICAST_ALL if ":" in group else IP_MULTICAST_ALL
        self.sock.setsockopt(self.level, every_group, 0)
        self.sock.bind((group, port, 0, self.index) if ":" in group else (group, port))
        if join:
            self.join(source)

    def __repr__(self):
        return f"{self.group} in {self.ns}"

    def _request(self, option, source):
        request = struct.pack("I0P", self.index) + _sockaddr(self.group)
        self.sock.setsockopt(self.level, option, request + (_sockaddr(source) if source else b""))

    def join(self, source=None):
        self._request(MCAST_JOIN_SOURCE_GROUP if source else MCAST_JOIN_GROUP, source)

    def leave(self, source=None):
        self._request(MCAST_LEAVE_SOURCE_GROUP if source else MCAST_LEAVE_GROUP, source)

    def block(self, source, blocked=True):
        self._request(MCAST_BLOCK_SOURCE if blocked else MCAST_UNBLOCK_SOURCE, source)

    def close(self):
        self.sock.close()

    def poll(self):
        """All payloads so far."""
        self.got += [data for data, _ in drain(self.sock)]
        return self.got

    def expect(self, sent):
        """Waits for these payloads, each of which must come once."""
        wait(lambda: set(sent) <= set(self.poll()),
             lambda: f"{len(set(sent) - set(self.got))} of {len(sent)} datagrams to {self}")
        counts = Counter(self.got)
        equal(sum(counts[data] - 1 for data in sent), 0, f"duplicates of {self}")


class Sender:
    """A socket that sends to `group`. No two payloads that it makes up are alike."""

    def __init__(self, ns, group, source=None, iface=None, port=PORT, ttl=32, loop=True):
        self.ns, self.group, self.port = ns, group, port
        self.sock = ns.socket(packet.family_of(group))
        index = ns.ifindex(iface) if iface else 0
        if ":" in group:
            options = {socket.IPV6_MULTICAST_HOPS: ttl, socket.IPV6_MULTICAST_LOOP: loop,
                       socket.IPV6_MULTICAST_IF: index}
        else:
            options = {socket.IP_MULTICAST_TTL: ttl, socket.IP_MULTICAST_LOOP: loop,
                       socket.IP_MULTICAST_IF: struct.pack("8xI", index)}
        for option, value in options.items():
            self.sock.setsockopt(socket.IPPROTO_IPV6 if ":" in group else socket.IPPROTO_IP,
                                 option, value)
        if source:
            self.sock.bind((source, 0))

    def write(self, data):
        self.sock.sendto(data, (self.group, self.port))
        return data

    @staticmethod
    def _payload(size):
        return (b"%011d " % next(_serial) * (size // 12 + 1))[:size]

    def send(self, count=1, size=64):
        """Returns the payloads."""
        return [self.write(self._payload(size)) for _ in range(count)]

    def send_gso(self, count):
        """In one call, segments of 1,000 bytes and a short one. Returns the payloads."""
        segments = [self._payload(1000) for _ in range(count - 1)] + [self._payload(20)]
        size = [(socket.SOL_UDP, UDP_SEGMENT, struct.pack("H", 1000))]
        try:
            self.sock.sendmsg(segments, size, 0, (self.group, self.port))
        except OSError as error:
            if error.errno == errno.EIO and env.KERNEL < (6, 11):
                raise Skip("this kernel has no UDP GSO on a device without checksum offload")
            raise
        return segments

    def reach(self, *receivers):
        """Sends until one datagram has come to all: the way is then known to be open."""
        probes = set()

        def arrived():
            probes.update(self.send())
            return probes.intersection(*(receiver.poll() for receiver in receivers))

        wait(arrived, lambda: f"{self.group} from {self.ns} to reach "
             f"{[r.ns for r in receivers if not probes.intersection(r.got)] or 'all at once'}")

    def deliver(self, receivers, count=20, size=64, silent=()):
        """Once the way is open, a burst must come once to `receivers` and not to `silent`."""
        self.reach(*receivers)
        sent = self.send(count, size)
        self.reach(*receivers)
        for receiver in receivers:
            receiver.expect(sent)
        for receiver in silent:
            check(not set(sent).intersection(receiver.poll()), f"{receiver} should get nothing")
        return sent

    def recover(self, receivers, count=20):
        """Like deliver(), after a fault that agents may still be working through."""
        def whole():
            self.reach(*receivers)
            sent = self.send(count)
            self.reach(*receivers)
            return all(set(sent) <= set(receiver.got) for receiver in receivers) and sent

        sent = wait(whole, f"a whole burst of {self.group} from {self.ns}")
        for receiver in receivers:
            receiver.expect(sent)


class Stream:
    """Keeps senders sending in the background until stop()."""

    LIMIT = 50000

    def __init__(self, *senders, interval=0.03 if env.IN_VM else 0.002, size=64):
        self.sent = {sender: [] for sender in senders}
        self._error = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(interval, size), daemon=True)
        self._thread.start()
        defer(self.halt)

    def _run(self, interval, size):
        for _ in range(self.LIMIT):
            for sender, sent in self.sent.items():
                try:
                    sent += sender.send(size=size)
                except OSError as error:
                    self._error = error
            if self._stop.wait(interval):
                return

    def halt(self):
        self._stop.set()
        self._thread.join()

    def advance(self, count=20):
        """Waits until each sender has sent this many more."""
        sent = list(self.sent.values())[-1]
        goal = len(sent) + count
        wait(lambda: len(sent) >= goal, "the stream to go on")

    def stop(self):
        """Maps each sender to its payloads. Fails if the kernel refused one."""
        self.halt()
        check(not self._error, f"sending failed: {self._error}")
        return self.sent


class Capture:
    """A packet socket: the frames that an Ethernet interface receives, and a way to send some.

    It sees nothing that an XDP program on the interface takes.
    """

    def __init__(self, ns, iface, outgoing=False):
        self.ns, self.iface = ns, str(iface)
        self.got = []
        self.sock = ns.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.sock.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, not outgoing)
        self.sock.bind((self.iface, ETH_P_ALL))
        self.mac = self.sock.getsockname()[4]

    def frames(self):
        self.got += [frame for frame, _ in drain(self.sock)]
        return self.got

    def packets(self, match=None):
        """The IP packets so far for which match(packet) is true."""
        return [frame[14:] for frame in self.frames()
                if frame[12:14] in (b"\x08\x00", b"\x86\xdd") and (not match or match(frame[14:]))]

    def expect(self, match, what="a packet", count=1):
        wait(lambda: len(self.packets(match)) >= count, f"{what} on {self.iface} in {self.ns}")
        return self.packets(match)

    def clear(self):
        self.frames().clear()

    def send(self, ip_packet, mac=None):
        """Sends an IP packet to `mac`, by default that of its group."""
        mac = mac or packet.group_mac(packet.destination_of(ip_packet))
        self.sock.send(packet.ethernet(mac, self.mac, ip_packet))


def pcap(frames):
    """The content of a capture file, for tshark or `mrh decode`."""
    return struct.pack("IHHIIII", 0xa1b2c3d4, 2, 4, 0, 0, 262144, 1) + b"".join(
        struct.pack("IIII", 0, 0, len(frame), len(frame)) + frame for frame in frames)
