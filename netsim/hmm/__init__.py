"""The hidden Markov models behind the filters and the theory, derived from the network."""

from netsim.hmm.counting import CountKernels, count_kernels
from netsim.hmm.factored.filter import factored_beliefs, require_node_chains
from netsim.hmm.traffic import (
    SYMBOLS,
    NodeKernels,
    chains,
    is_blind,
    myopic_kernels,
    node_kernels,
    require_tables,
    surrogate_kernels,
)

__all__ = [
    "SYMBOLS",
    "CountKernels",
    "NodeKernels",
    "chains",
    "count_kernels",
    "factored_beliefs",
    "is_blind",
    "myopic_kernels",
    "node_kernels",
    "require_node_chains",
    "require_tables",
    "surrogate_kernels",
]
