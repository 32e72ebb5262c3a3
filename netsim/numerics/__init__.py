"""Compiled arithmetic that kernels in other files may call."""
