"""How much more memory this process may take."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

NUMBER = 8
"""Bytes."""

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Need:
    """The most that some work adds to the process, in bytes."""

    used: float
    reserved: float = 0.0
    """Addresses that it also asks for and never uses. They count only against a limit on the address space."""


@dataclass(frozen=True)
class Limit:
    name: str
    """As a message calls it."""
    total: int
    taken: int
    """By this process. Other programs are not counted, since they may give way."""
    is_on_addresses: bool = False

    def asked(self, need: Need) -> float:
        """What the process would then hold of it."""
        return self.taken + need.used + (need.reserved if self.is_on_addresses else 0)

    def allows(self, need: Need) -> bool:
        return self.asked(need) <= self.total

    def shortfall(self, need: Need) -> str:
        return f"about {_gigabytes(self.asked(need))} of memory, and {self.name} is {_gigabytes(self.total)}"


def limits() -> list[Limit]:
    """The machine's memory, and any limits of a container, a batch job or the shell."""
    import psutil

    process = psutil.Process().memory_info()
    found = [Limit("all that the machine has", psutil.virtual_memory().total, process.rss)]
    if sys.platform == "linux":  # Others have no control groups, and do not enforce a limit on addresses.
        import resource

        found += [
            Limit("the limit of this container or job", total, process.rss) for total in _group_limits()
        ]
        addresses, _ = resource.getrlimit(resource.RLIMIT_AS)
        if addresses != resource.RLIM_INFINITY:
            name = "the limit on its address space (ulimit -v)"
            found.append(Limit(name, addresses, process.vms, is_on_addresses=True))
    return found


def passed_limit(need: Need, among: list[Limit]) -> Limit | None:
    """The lowest of the limits that the work would pass, if there is one."""
    passed = [limit for limit in among if not limit.allows(need)]
    return min(passed, key=lambda limit: limit.total, default=None)


def _group_limits() -> Iterator[int]:
    """Those of the process's control group and of each one above it, in either version of the interface."""
    try:
        memberships = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if not controllers:
            root, name = _GROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        group = Path(path.lstrip("/"))
        for each in (group, *group.parents):
            with suppress(OSError, ValueError):  # A group that is hidden, or whose limit is "max".
                yield int((root / each / name).read_text())


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
