"""The one driver of the stages. The engine, each live section, training and the report use it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from rtresp.block import Block, Stage
from rtresp.errors import InputError, RtrespError
from rtresp.setup import Setup
from rtresp.stages import STAGES
from rtresp.stages.guard import Guarded
from rtresp.support.user_code import defined_at, describe

_LARGER_THAN_A_BLOCK_BYTES = 8 * 2**20


class Chain:
    """The stages of `setup`, or just those with these `names`. A failure names its stage."""

    def __init__(self, setup: Setup, names: Iterable[str] | None = None) -> None:
        # glibc hands freed memory back, and faults it in again for the next block, unless it has
        # seen a larger array freed. This one is never touched, so it costs nothing.
        np.empty(_LARGER_THAN_A_BLOCK_BYTES, np.uint8)
        builders = stages_of(setup)
        self._stages: dict[str, Stage] = {}
        for name in builders if names is None else names:
            with blamed_on(f"the {name} stage"):
                self._stages[name] = builders[name](setup)

    def process(self, block: Block) -> Block:
        for name, stage in self._stages.items():
            try:
                stage.process(block)
            except Exception as error:
                raise _failure(f"the {name} stage", error) from error
        return block


def stages_of(setup: Setup) -> dict[str, Callable[[Setup], Stage]]:
    """The built-in stages with the user's among them, in order. Each keeps the order given."""
    builders = dict(STAGES)
    followers: dict[str, list[str]] = {name: [] for name in builders}
    for plugin in setup.stages:
        after = plugin.after or list(STAGES)[-1]
        if plugin.name in builders:
            place = defined_at(plugin.build)
            raise InputError(f"two stages are called {plugin.name}; give this another name{place}")
        if after not in builders:
            raise InputError(
                f"the {plugin.name} stage comes after {after!r}, and there is no such stage; "
                f"choose from {', '.join(builders)}{defined_at(plugin.build)}"
            )
        builders[plugin.name], followers[plugin.name] = partial(Guarded, plugin), []
        followers[after].append(plugin.name)

    def in_order(names: Iterable[str]) -> Iterator[str]:
        for name in names:
            yield name
            yield from in_order(followers[name])

    return {name: builders[name] for name in in_order(STAGES)}


@contextmanager
def blamed_on(culprit: str) -> Iterator[None]:
    """Turn an error that nobody foresaw into one that says where it arose."""
    try:
        yield
    except RtrespError:
        raise
    except Exception as error:
        raise _failure(culprit, error) from error


def _failure(culprit: str, error: BaseException) -> RtrespError:
    return RtrespError(f"{culprit} failed: {describe(error)}")
