# SPDX-License-Identifier: GPL-2.0
"""The pairs of emulated NICs that `selftests/vm/run.sh -n` gives a guest."""

import glob
import os

from .ktap import check, defer, wait

DRIVERS = {"virtio": "virtio-pci", "virtio-offload": "virtio-pci",
           "vmxnet3": "vmxnet3", "e1000e": "e1000e"}

# (kind, PCI slot) of each pair; its ends are the functions 0 and 1.
_PAIRS = [tuple(word.split("=")) for word in os.environ.get("MRH_VM_NICS", "").split()]
_taken = set()


def _write(path, text):
    with open(path, "w") as file:
        file.write(text)


def _unbind(function):
    if os.path.exists(f"/sys/bus/pci/devices/{function}/driver"):
        _write(f"/sys/bus/pci/devices/{function}/driver/unbind", function)


def _fresh(kind, function):
    """Has the driver probe the NIC again, so that it keeps no setting from an earlier case."""
    _unbind(function)
    _write(f"/sys/bus/pci/drivers/{DRIVERS[kind]}/bind", function)
    defer(_unbind, function)
    pattern = f"/sys/bus/pci/devices/{function}/{'virtio*/' * ('virtio' in kind)}net/*"
    return os.path.basename(wait(lambda: glob.glob(pattern), f"an interface for {function}")[0])


def take(kind):
    """The names of a free pair's ends in the first namespace. It is free again after the case."""
    free = [slot for its_kind, slot in _PAIRS if its_kind == kind and slot not in _taken]
    check(free, f"no pair of {kind} NICs is free; use selftests/vm/run.sh -n {kind}=PAIRS")
    _taken.add(free[0])
    defer(_taken.remove, free[0])
    return [_fresh(kind, f"{free[0]}.{end}") for end in (0, 1)]
