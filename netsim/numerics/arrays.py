"""Views of arrays."""

from netsim.numerics.jit import Array


def read_only(array: Array) -> Array:
    """A view that one plug-in cannot change under another."""
    view = array.view()
    view.flags.writeable = False
    return view
