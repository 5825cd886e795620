"""Keeping the traffic within this machine away from a proxy."""

from collections.abc import MutableMapping

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def exempt_loopback(environment: MutableMapping[str, str]) -> None:
    """Adds loopback to NO_PROXY, in both spellings, since programs differ in which they prefer.

    Without a proxy in the environment it sets nothing: on Windows and macOS that would hide the system's own.
    """
    named = {name.lower() for name, value in environment.items() if value and name.lower().endswith("_proxy")}
    if named - {"no_proxy"}:
        listed = environment.get("no_proxy") or environment.get("NO_PROXY", "")
        hosts = [host.strip() for host in listed.split(",") if host.strip()]
        exempt = "*" if "*" in hosts else ",".join(dict.fromkeys([*hosts, *_LOOPBACK]))
        environment["no_proxy"] = environment["NO_PROXY"] = exempt
