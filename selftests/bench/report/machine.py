# SPDX-License-Identifier: MIT
"""What the figures were measured on, and what to call them there."""

from __future__ import annotations

import os
import platform
import re
import subprocess
from pathlib import Path

from model import Figure
from runner import HAS_MODULE

PEERS = {"Boost": "libboost-dev", "mimalloc": "libmimalloc-dev", "iceoryx": "iceoryx"}


def uses_kvm() -> bool:
    return subprocess.check_output(["selftests/vm/accel"], text=True).strip() == "kvm"


def figure_names() -> dict[Figure, str]:
    return {figure: figure.value for figure in Figure} | {
        Figure.NATIVE: "native" if HAS_MODULE else "native, stand-in",
        Figure.GUEST: "guest, KVM" if uses_kvm() else "guest, emulated",
        Figure.INSTRUCTIONS: "guest, instructions",
    }


def version(*command: str) -> str:
    try:
        output = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    except FileNotFoundError:
        output = ""
    found = re.search(r"\d+\.\d+(\.\d+)?", output)
    return found[0] if found else "(unknown version)"


def describe() -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text()
    model = re.search(r"^model name\s*: (.*)", cpuinfo, re.MULTILINE)
    virtual = ", virtual" if " hypervisor" in cpuinfo else ""
    peers = ", ".join(f"{name} {version('dpkg-query', '-Wf', '${Version}', package)}"
                      for name, package in PEERS.items())
    return (f"Machine: {model[1] if model else platform.machine()}{virtual}, "
            f"{len(os.sched_getaffinity(0))} cores, Linux {version('uname', '-r')}, "
            f"{'with' if HAS_MODULE else 'without'} the module; "
            f"load average {os.getloadavg()[0]:.1f} at the start.\n"
            f"Guest: kernel {os.environ.get('KERNEL', '6.12')} in QEMU "
            f"{version('qemu-system-x86_64', '--version')} "
            f"{'with' if uses_kvm() else 'without'} KVM.\n"
            f"Software: cc {version('cc', '--version')}, "
            f"glibc {platform.libc_ver()[1]}, {peers}.")
