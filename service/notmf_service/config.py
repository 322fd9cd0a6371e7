"""How one server or worker process is set up. Every option is also a `NOTMF_*` variable."""

from pathlib import Path

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict


class ServerConfig(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="NOTMF_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    data_dir: Path = Path("notmf-data")
    redis_url: str | None = None
    workers: int = Field(default=1, ge=1)
    fit_worker: bool = True

    @field_validator("redis_url")
    @classmethod
    def _has_redis_scheme(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must start with redis://, rediss:// or unix://")
        return url
