"""Compiled kernels on disk. A file is used only if it is whole and was made for the same key."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

_SEAL_BYTES = hashlib.sha256().digest_size


class KernelStore:
    """The files for the kernels of one source file. Failing to read or write is never an error."""

    def __init__(self, source: Path) -> None:
        apart = f"{source.parent.name}-{hashlib.sha256(bytes(source.parent)).hexdigest()[:16]}"
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            self.folders = [Path(chosen) / apart]
        else:
            users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (it must not raise without a home)
            self.folders = [source.parent / "__pycache__", Path(users) / "rtresp" / apart]

    def load(self, name: str, key: bytes) -> bytes | None:
        for folder in self.folders:
            with suppress(OSError):
                data = (folder / name).read_bytes()
                if data[:_SEAL_BYTES] == _seal(key, payload := data[_SEAL_BYTES:]):
                    return payload
        return None

    def save(self, name: str, key: bytes, payload: bytes) -> None:
        """Into the first folder that takes it. It appears at once, so processes may race."""
        for folder in self.folders:
            draft = folder / f"{name}.{os.urandom(6).hex()}.part"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_seal(key, payload) + payload)
                draft.replace(folder / name)
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()


def _seal(key: bytes, payload: bytes) -> bytes:
    return hashlib.sha256(key + payload).digest()
