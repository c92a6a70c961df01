"""The pending events: a tournament tree with a leaf for each slot, so that any event can be moved or cancelled."""

from qnjax.simulation.queues.native import Row, bits_of, compiled, entry, job, node, prefetch


@compiled
def _key(w: Row, slot: int) -> int:
    """An integer that sorts by time and then by kind, with the slot in its last bits."""
    it = job(w, slot)
    return (bits_of(it.due) & (-4 * w.leaves)) | ((it.kind >> 2) * w.leaves) | slot


@compiled
def schedule(w: Row, slot: int, time: float) -> None:
    """Set the time of a slot's event, whose kind is already set. An infinite time cancels it."""
    job(w, slot).due = time
    w.current = -1 if slot == w.current else w.current
    k, least = w.leaves + slot, _key(w, slot)
    while k > 1:
        entry(w, k).key = least
        least = min(least, entry(w, k ^ 1).key)
        k >>= 1
    entry(w, 1).key = least
    prefetch(job(w, entry(w, (w.leaves + slot) >> w.lower_levels).key & (w.leaves - 1)))  # one of the next few


@compiled
def fill(w: Row) -> None:
    """Build the tree from the slots."""
    k = 2 * w.leaves - 1
    while k > 0:
        entry(w, k).key = _key(w, k - w.leaves) if k >= w.leaves else min(entry(w, 2 * k).key, entry(w, 2 * k + 1).key)
        k -= 1


@compiled
def touch(w: Row, station: int) -> None:
    """Have a station looked at when the present event has been played."""
    at = node(w, station)
    if not at.touched:
        at.touched, at.next_touched, w.touched = 1, w.touched, station
