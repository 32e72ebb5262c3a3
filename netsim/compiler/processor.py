"""The processor that we compile for. It decides how quickly code runs, never what it gives."""

import llvmlite.binding as llvm

NAME = llvm.get_host_cpu_name()
try:
    FEATURES = llvm.get_host_cpu_features()
except RuntimeError:  # LLVM cannot tell on every system.
    FEATURES = llvm.FeatureMap()
LANES = 8 if FEATURES.get("avx512dq") else 4 if FEATURES.get("avx2") else 2
"""How many words one instruction serves."""
