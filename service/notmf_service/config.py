"""How one server or worker process is set up. Every option is also a `NOTMF_*` variable."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    HttpUrl,
    SecretStr,
    ValidationInfo,
    field_validator,
)
from pydantic_core import PydanticUseDefault
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from notmf_service.errors import InvalidInputError

NAME_PATTERN = "[A-Za-z0-9][A-Za-z0-9._-]{0,63}"  # of a network

_VARIABLES = SettingsConfigDict(
    env_prefix="NOTMF_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
)
_MIB = 2**20
_WEBHOOK_SECRET = re.compile(r"whsec_([A-Za-z0-9+/]{4}){8,}([A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=)?")
_OWN_PATHS = re.compile(
    r"/(v1|docs|openapi\.json|metrics|healthz|readyz)"
    r"|/(v1/networks|dashboard|static-offline-docs)(/.*)?"
)


def _split(listed: object) -> object:
    if isinstance(listed, str):
        return [item.strip() for item in listed.split(",") if item.strip()]
    return listed


def _fit_for_a_header(key: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]+", key.get_secret_value()):
        raise ValueError("a key must be printable ASCII without spaces")
    return key


def _origin(origin: str) -> str:
    if not re.fullmatch(r"\*|https?://[^/\s]+/?", origin):
        raise ValueError(f"{origin!r} is not an origin like https://maps.example.org")
    return origin.rstrip("/").lower()


def _tile_address(url: str) -> str:
    fields = set(re.findall(r"{([^{}]*)}", url)) - {"s", "r"}
    is_plain = re.fullmatch(r"https?://({s}\.)?[\w.-]+(:\d+)?/\S*", url, re.ASCII)
    if not is_plain or fields not in ({"z", "x", "y"}, {"z", "x", "-y"}):
        raise ValueError("must be like https://tiles.example.org/{z}/{x}/{y}.png")
    return url


def _unless_service_link(port: object) -> object:
    # A Kubernetes Service named notmf sets NOTMF_PORT to its own address in every pod.
    if isinstance(port, str) and port.startswith(("tcp://", "udp://", "sctp://")):
        raise PydanticUseDefault
    return port


def _root_path(path: str) -> str:
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", path, re.ASCII):
        raise ValueError(f"{path!r} is not a path like /notmf")
    if _OWN_PATHS.fullmatch(root := path.rstrip("/")):
        raise ValueError(f"{path!r} could not be told from the server's own routes")
    return root


_Port = Annotated[int, BeforeValidator(_unless_service_link)]
_RootPath = Annotated[str, AfterValidator(_root_path)]
_Key = Annotated[SecretStr, AfterValidator(_fit_for_a_header)]
_Origin = Annotated[str, AfterValidator(_origin)]
_COMMAS = BeforeValidator(_split)


class Limits(BaseSettings):
    """The most that a server takes on."""

    model_config = _VARIABLES

    max_body_bytes: int = Field(
        default=256 * _MIB, ge=1, description="The size of a body of readings or segments."
    )
    max_unpacked_bytes: int = Field(
        default=1024 * _MIB, ge=1, description="What a packed body may unpack to."
    )
    max_segments: int = Field(default=2_000_000, ge=1, description="Segments in one network.")
    max_networks: int = Field(default=1000, ge=1, description="Networks.")
    max_reply_cells: int = Field(
        default=25_000_000, ge=1, description="Segments times steps in one reply."
    )
    max_model_size: int = Field(
        default=50_000_000, ge=1, description="`rank` times `order` times `window`."
    )
    max_cached_bytes: int = Field(
        default=2048 * _MIB,
        ge=1,
        description="The models that an API process keeps in memory. Reads wait during the swap "
        "of a model that is over half of this.",
    )
    max_heavy_requests: int = Field(
        default=4,
        ge=1,
        description="Backups, bodies that are packed or over 1 MiB, and replies of over a million "
        "cells, under way in one API process.",
    )
    max_listeners: int = Field(default=100, ge=1, description="Event streams in one API process.")

    def admit_segments(self, count: int) -> None:
        if count > self.max_segments:
            raise InvalidInputError(
                f"the network would have {count:,} segments, and the most is "
                f"{self.max_segments:,}: check that the ids are those of segments, or raise "
                "NOTMF_MAX_SEGMENTS"
            )


DEFAULT_LIMITS = Limits.model_construct()


class ServerConfig(BaseSettings):
    model_config = _VARIABLES

    host: str = Field(default="127.0.0.1", description="The address to listen on.")
    port: _Port = Field(default=8000, ge=0, le=65535, description="0 picks a free port.")
    root_path: _RootPath = Field(default="", description="A proxy's prefix.")
    data_dir: Path = Field(default=Path("notmf-data"), description="The embedded store's folder.")
    redis_url: str | None = Field(default=None, repr=False, description="A store of your own.")
    workers: int = Field(default=1, ge=1, description="API processes.")
    fit_worker: bool = Field(default=True, description="Whether the server runs fits itself.")
    scheduler: str | None = Field(default=None, description="A Dask scheduler for fits.")

    write_keys: Annotated[tuple[_Key, ...], NoDecode, _COMMAS] = Field(
        default=(), description="Keys that may do anything."
    )
    read_keys: Annotated[tuple[_Key, ...], NoDecode, _COMMAS] = Field(
        default=(), description="Keys that may only read."
    )
    keys_file: Path | None = Field(
        default=None, description="A TOML file of named keys, which is read again when it changes."
    )
    allow_anonymous: bool = Field(
        default=False, description="Listen to other machines with no keys."
    )
    cors_origins: Annotated[tuple[_Origin, ...], NoDecode, _COMMAS] = Field(
        default=(), description="Sites whose scripts may call the API."
    )
    allowed_hosts: Annotated[tuple[str, ...], NoDecode, _COMMAS] = Field(
        default=(), description="Names that a server with no keys answers to."
    )

    webhooks: Annotated[tuple[HttpUrl, ...], NoDecode, _COMMAS] = Field(
        default=(), repr=False, description="Addresses that get all alerts."
    )
    webhook_secret: SecretStr | None = Field(
        default=None, validate_default=True, description="The secret that signs them."
    )

    basemap_url: Annotated[str, AfterValidator(_tile_address)] | None = Field(
        default=None, description="Raster tiles for the dashboard."
    )
    basemap_attribution: str | None = Field(default=None, description="Their credit.")

    limits: Limits = Field(default_factory=Limits)

    @property
    def has_keys(self) -> bool:
        return bool(self.write_keys or self.read_keys or self.keys_file)

    @field_validator("webhook_secret")
    @classmethod
    def _signs_webhooks(cls, secret: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        given = secret.get_secret_value() if secret else ""
        if info.data.get("webhooks") and not _WEBHOOK_SECRET.fullmatch(given):
            raise ValueError("must be `whsec_` and 24 or more random bytes in base64, to sign with")
        return secret

    @field_validator("redis_url")
    @classmethod
    def _has_redis_scheme(cls, url: str | None) -> str | None:
        if url is not None and not re.match(r"(rediss?(\+cluster|\+sentinel)?|unix)://", url):
            raise ValueError(
                "must start with redis://, rediss:// or unix://, or with redis+cluster:// or "
                "redis+sentinel:// (rediss+ for TLS)"
            )
        return url
