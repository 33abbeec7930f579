"""`rtresp keys`: make the keys of an encrypted bus."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtresp.bus import add_client, make_keys


def keys(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where the keys go.")],
    client: Annotated[
        str | None, Option(metavar="NAME", help="Admit one more client to existing keys.")
    ] = None,
) -> None:
    """Make the keys that a bus beyond loopback needs."""
    made = make_keys(folder) if client is None else add_client(folder, client)
    print(*(f"Wrote {path}" for path in made), sep="\n")
    if client is None:
        print("Give the folder to --keys. Another machine needs engine.key and client.key_secret.")
    else:
        print(f"Copy {made[0].parent} to the client. The engine admits it from its next start.")
