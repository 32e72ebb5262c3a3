"""Views of arrays."""

from netsim.numerics.jit import Array


def read_only(array: Array) -> Array:
    """A view that one plug-in cannot change under another. A kernel that gets only such views is
    not compiled a second time for writable arrays."""
    view = array.view()
    view.flags.writeable = False
    return view
