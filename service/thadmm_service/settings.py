"""The service's settings. Each is a flag of `thadmm serve` and a THADMM_* variable."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    Field,
    FilePath,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from thadmm.errors import InputError
from thadmm.estimation.engines import Engine
from thadmm.models.catalogue import DEFAULT_MODEL

_ORIGIN = re.compile(r"\*|[a-z][a-z0-9+.-]*://([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?", re.ASCII)


class Settings(BaseSettings):
    """What to serve, where, and within which limits. Limits hold per worker.

    Each keyword is a flag of ``thadmm serve``, whose help gives its meaning and default. One that
    is left out comes from its variable, such as THADMM_PORT for `port`.

    Raises
    ------
    pydantic.ValidationError
        If a value is of the wrong type or out of range.

    Examples
    --------
    >>> Settings(port=9000, calibration=["ula8=gains.json"]).max_batch
    65536
    """

    model_config = SettingsConfigDict(env_prefix="THADMM_", frozen=True, allow_inf_nan=False)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    workers: PositiveInt = 1
    model: Annotated[list[str], NoDecode] = []
    default_model: str = DEFAULT_MODEL
    calibration: Annotated[list[str], NoDecode] = []
    api_key: SecretStr | None = Field(default=None, min_length=1)
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    max_body_bytes: PositiveInt = 16 * 2**20
    max_batch: PositiveInt = 65_536
    max_backlog: PositiveInt = 256
    max_batches: PositiveInt = 8
    upload_timeout: PositiveFloat = 30.0
    access_log: bool = False
    shutdown_timeout: PositiveFloat = 10.0
    open_metrics: bool = False
    engine: Engine = "auto"
    cors_origin: Annotated[list[str], NoDecode] = []

    @field_validator("cors_origin")
    @classmethod
    def _as_browsers_send(cls, given: list[str]) -> list[str]:
        """In lower case, with no last slash and no default port (RFC 6454, section 6.2)."""
        origins = [origin.strip().lower().removesuffix("/") for origin in given]
        if wrong := [origin for origin in origins if not _ORIGIN.fullmatch(origin)]:
            raise ValueError(f"{wrong[0]!r} is not * or an origin such as http://localhost:3000")
        return [re.sub(r"^(http:.*):80$|^(https:.*):443$", r"\1\2", origin) for origin in origins]

    @field_validator("api_key")
    @classmethod
    def _sendable(cls, key: SecretStr | None) -> SecretStr | None:
        """A key from a file ends in a line break, which no header can carry."""
        if key is None:
            return None
        text = key.get_secret_value().removeprefix("\ufeff").strip()
        if not text or not text.isprintable():
            raise ValueError("the key must be one line of printable text, and not blank")
        return SecretStr(text)

    @field_validator("model", "calibration", "cors_origin", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        """A variable holds a list in JSON, or items between commas."""
        if isinstance(value, str) and value.startswith("["):
            return json.loads(value)
        if isinstance(value, str):
            return [item.strip() for item in value.split(",") if item.strip()]
        return [str(item) if isinstance(item, Path) else item for item in value]

    @field_validator("port", mode="before")
    @classmethod
    def _not_a_service_link(cls, value: Any) -> Any:
        """Kubernetes sets THADMM_PORT=tcp://... in every pod beside a Service named thadmm."""
        return 8000 if isinstance(value, str) and value.startswith("tcp://") else value

    def as_environment(self) -> dict[str, str]:
        """The variables from which a worker process gets the same settings."""
        values = self.model_dump(exclude_none=True)
        if self.api_key:
            values["api_key"] = self.api_key.get_secret_value()
        return {
            f"THADMM_{name.upper()}": json.dumps(value) if isinstance(value, list) else str(value)
            for name, value in values.items()
        }

    @classmethod
    def from_flags(cls, **flags: Any) -> "Settings":
        """A flag that is None or empty leaves the variable, or the default, in force."""
        try:
            return cls(
                **{name: value for name, value in flags.items() if value not in (None, [], ())}
            )
        except ValidationError as error:
            fault = error.errors()[0]
            name, cause = str(fault["loc"][0]), fault["msg"].removeprefix("Value error, ")
            raise InputError(
                f"--{name.replace('_', '-')} (THADMM_{name.upper()}): {cause}"
            ) from None
