"""Compiles users' sources, policies and channels as written, with the meaning they have in Python.

The compiler follows a function's bytecode with a `Value` in place of each object, merges every call
into its caller, and writes LLVM code for whatever is not known in advance. Where Python would raise
an error, or where the compiler has no translation, the code gives up if it ever gets there.
"""
