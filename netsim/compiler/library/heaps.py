"""Priority queues. They move the same items as `heapq`, so the lists come out the same."""

from typing import Any


def push(heap: Any, item: Any) -> None:
    heap.append(item)
    _lift(heap, len(heap) - 1, item)


def pop(heap: Any) -> Any:
    """The hole at the top sinks to the bottom, and the last item rises from there."""
    last = heap.pop()
    if not heap:
        return last
    least, hole = heap[0], 0
    while (child := 2 * hole + 1) < len(heap):
        child += child + 1 < len(heap) and not heap[child] < heap[child + 1]
        heap[hole], hole = heap[child], child
    _lift(heap, hole, last)
    return least


def _lift(heap: Any, hole: int, item: Any) -> None:
    while hole and item < heap[(hole - 1) // 2]:
        heap[hole], hole = heap[(hole - 1) // 2], (hole - 1) // 2
    heap[hole] = item
