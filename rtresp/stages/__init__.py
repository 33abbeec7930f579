"""The chain of stages. Each is causal and keeps its state in fixed-size buffers."""

from collections.abc import Callable

from rtresp.block import Stage
from rtresp.setup import Setup
from rtresp.stages.conditioning import Conditioning

STAGES: dict[str, Callable[[Setup], Stage]] = {
    "conditioning": Conditioning,
}
"""In the order in which a block passes through them."""
