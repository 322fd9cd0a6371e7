"""What a Redis URL says."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from redis import ConnectionPool
from redis.connection import parse_url

_DEFAULT_PORTS = {"cluster": 6379, "sentinel": 26379}


@dataclass(frozen=True)
class Address:
    topology: str  # "cluster", "sentinel", or empty for one server
    seeds: list[tuple[str, int]]  # the nodes or sentinels to ask for the primaries
    service: str
    wait_replicas: int
    options: Mapping[str, Any] = field(repr=False)  # for each connection to a server with data
    sentinel_login: Mapping[str, str] = field(repr=False)


def parse_address(url: str) -> Address:
    """Raises ValueError, TypeError or RedisError, which may quote part of a password."""
    scheme, _, rest = url.partition("://")
    transport, _, topology = scheme.partition("+")
    authority = rest.split("/")[0].split("?")[0].split("#")[0]
    if transport != "unix" and "@" in rest and "@" not in authority:
        raise ValueError("a raw / ? or # would pass part of the password off as the host")

    seeds, service = [], ""
    if topology:
        if topology not in _DEFAULT_PORTS or transport == "unix":
            raise ValueError("unknown scheme")
        login, _, hosts = authority.rpartition("@")
        seeds = [_seed(host, _DEFAULT_PORTS[topology]) for host in hosts.split(",")]
        tail = urlsplit(rest.removeprefix(authority))
        service = unquote(tail.path.strip("/"))
        url = f"{transport}://{login}@?{tail.query}"

    options: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
    if (wait_replicas := int(options.pop("wait_replicas", 0))) < 0:
        raise ValueError("wait_replicas is negative")
    if topology == "cluster" and (service not in ("", "0") or options.pop("db", 0)):
        raise ValueError("a cluster has database 0 only")
    sentinel_login = {}
    if topology == "sentinel":
        if not service or "/" in service:
            raise ValueError("the path must be the name of the service")
        given = (part for part in ("username", "password") if f"sentinel_{part}" in options)
        sentinel_login = {part: options.pop(f"sentinel_{part}") for part in given}

    pool = ConnectionPool(**options)
    pool.connection_class(**pool.connection_kwargs)  # Meets any unknown option now.
    return Address(topology, seeds, service, wait_replicas, options, sentinel_login)


def _seed(host: str, default_port: int) -> tuple[str, int]:
    parts = urlsplit(f"//{host}")
    if not parts.hostname:
        raise ValueError("a host is missing")
    return parts.hostname, parts.port or default_port
