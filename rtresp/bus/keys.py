"""CURVE keys: a folder of ZeroMQ certificates, and the socket options that they give."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import zmq
from zmq.utils import z85

from rtresp.bus.forks import Maker
from rtresp.errors import InputError

if TYPE_CHECKING:
    from rtresp.bus.sockets import Context

Keys: TypeAlias = str | Path | None
"""A folder from `make_keys`; None for a bus without encryption."""

_ENGINE_PUBLIC = "engine.key"
_ENGINE_SECRET = "engine.key_secret"
_CLIENT_SECRET = "client.key_secret"
_ADMITTED = "admitted"
_DOMAIN = "rtresp"


def make_keys(folder: str | Path) -> list[Path]:
    """Make the keys of an engine and of one client that it admits. Returns the new files."""
    folder = Path(folder)
    engine, client = zmq.curve_keypair(), zmq.curve_keypair()
    return _write_all(
        {
            folder / _ENGINE_SECRET: engine,
            folder / _ENGINE_PUBLIC: engine[:1],
            folder / _CLIENT_SECRET: client,
            folder / _ADMITTED / "client.key": client[:1],
        }
    )


def add_client(folder: str | Path, name: str) -> list[Path]:
    """Admit one more client, whose own folder of keys is `folder/clients/name`."""
    if not re.fullmatch(r"\w[\w-]{0,63}", name):
        raise InputError(f"a client's name is letters, digits, _ and -, not {name!r}")
    folder, client = Path(folder), zmq.curve_keypair()
    home = folder / "clients" / name
    return _write_all(
        {
            home / _CLIENT_SECRET: client,
            home / _ENGINE_PUBLIC: (_read(folder / _ENGINE_PUBLIC, "public"),),
            folder / _ADMITTED / f"{name}.key": client[:1],
        }
    )


def client_options(keys: Keys) -> dict[str, int | bytes]:
    if keys is None:
        return {}
    return {
        "curve_serverkey": _read(Path(keys, _ENGINE_PUBLIC), "public"),
        "curve_publickey": _read(Path(keys, _CLIENT_SECRET), "public"),
        "curve_secretkey": _read(Path(keys, _CLIENT_SECRET), "secret"),
    }


@contextmanager
def admitting(context: "Context", keys: Keys) -> Iterator[dict[str, int | bytes]]:
    """Check each peer against the admitted keys. Yields the options for the engine's socket."""
    if keys is None:
        yield {}
        return
    from zmq.auth.thread import ThreadAuthenticator

    secret, admitted = _read(Path(keys, _ENGINE_SECRET), "secret"), Path(keys, _ADMITTED)
    # The authenticator would only log a bad file, and then admit nobody.
    if not [_read(path, "public") for path in admitted.glob("*.key")]:
        raise InputError(f"{admitted} holds no client's key, so nobody could connect")
    authenticator = ThreadAuthenticator(context)
    authenticator.configure_curve(_DOMAIN, str(admitted.absolute()))
    authenticator.start()
    maker = Maker()
    try:
        yield {"curve_server": True, "curve_secretkey": secret, "zap_domain": _DOMAIN.encode()}
    finally:
        maker.clean_up(authenticator.stop)


def _read(path: Path, which: str) -> bytes:
    try:
        found = re.search(rf'(?m)^\s*{which}-key\s*=\s*"(\S{{40}})"'.encode(), path.read_bytes())
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; `rtresp keys DIR` makes a folder of keys"
        ) from None
    if not found or not set(found[1]) <= set(z85.Z85CHARS):
        raise InputError(f"{path} holds no {which} key")
    return found[1]


def _write_all(certificates: dict[Path, tuple[bytes, ...]]) -> list[Path]:
    """pyzmq's own writer overwrites, and leaves a secret key for all to read."""
    for path in certificates:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and keys are never overwritten")
    for path, pair in certificates.items():
        lines = ["metadata", '    version = "1"', "curve"]
        for which, key in zip(("public", "secret"), pair, strict=False):
            lines.append(f'    {which}-key = "{key.decode()}"')
        try:
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            mode = 0o600 if len(pair) > 1 else 0o644
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write("\n".join(lines) + "\n")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
    return list(certificates)
