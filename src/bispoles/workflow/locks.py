"""Lets a local run that was killed start again, without `snakemake --unlock`.

Snakemake's lock does not say who holds it. So every run signs in, and the lock is cleared only
if all who signed in are processes of this host that no longer exist.
"""

import atexit
import os
import socket
from contextlib import suppress
from pathlib import Path

import psutil

_LOCKS = Path(".snakemake", "locks")
_OWNERS = Path(".snakemake", "bispoles-runs")


def sign_in(local: bool) -> None:
    """Clear the lock of a local run that was killed, and record this run as its holder."""
    # Cluster jobs outlive the process that submitted them, so such a run never counts as dead.
    host = socket.gethostname() if local else "cluster"
    with suppress(OSError):
        owners = list(_OWNERS.glob("*@*")) if any(_LOCKS.glob("*")) else []
        if owners and all(_is_dead(owner.name) for owner in owners):
            for lock in _LOCKS.iterdir():  # Snakemake has made the folder, and needs it
                lock.unlink()
        if not any(_LOCKS.glob("*")):
            for owner in _OWNERS.glob("*@*"):
                if _is_dead(owner.name) or owner.name.endswith("@cluster"):
                    owner.unlink()
        _OWNERS.mkdir(parents=True, exist_ok=True)
        (mark := _OWNERS.absolute() / f"{os.getpid()}@{host}").touch()
        atexit.register(mark.unlink, missing_ok=True)


def _is_dead(owner: str) -> bool:
    pid, _, host = owner.partition("@")
    try:
        return host == socket.gethostname() and psutil.Process(int(pid)).status() == "zombie"
    except psutil.NoSuchProcess:
        return True
