"""The factored filter: a small filter for each node, which only collisions tie to the others."""
