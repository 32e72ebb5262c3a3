"""Compiles a user's policy as written, with the meaning that it has in Python."""
