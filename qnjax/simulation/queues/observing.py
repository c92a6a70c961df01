"""What is summed of the jobs, and their histograms."""

from qnjax.simulation.queues.native import Row, bits_of, cell, compiled, node, pending, tally, visit
from qnjax.simulation.queues.records import PENDING


@compiled
def flush(w: Row) -> None:
    """Put the pending values into their cells."""
    while w.pending_count:
        w.pending_count -= 1
        found, value = cell(w, pending(w, w.pending_count).cell), pending(w, w.pending_count).value
        found.count += 1
        found.total += value
        found.squares += value * value


@compiled
def _record(w: Row, row: int, unit: int, value: float) -> None:
    """`histograms.record`."""
    place = min(max(((bits_of(value) - unit) >> w.bin_shift) + w.bin_offset, 1), w.bins - 1)
    note = pending(w, w.pending_count)
    note.cell, note.value = row * w.bins + (place * (value > 0)), value
    w.pending_count += 1
    if w.pending_count == PENDING:
        flush(w)


@compiled
def observe_arrival(w: Row, at: Row) -> None:
    """A job comes to a station, whether or not there is room."""
    gap = w.now - at.last_in
    at.came += 1
    at.gap_in += gap
    at.squared_in += gap * gap
    at.last_in = w.now


@compiled
def observe_departure(w: Row, it: Row) -> None:
    """A job that has been served leaves its station."""
    at, own, stay = node(w, it.node), tally(w, visit(w, it.visit).tally), w.now - it.arrived
    delayed = stay - it.service > w.rounding
    wait, gap = abs((stay - it.service) * delayed), w.now - at.last_out
    at.count += 1
    at.wait += wait
    at.sojourn += stay
    at.delayed += delayed
    at.left += 1
    at.gap_out += gap
    at.squared_out += gap * gap
    at.last_out = w.now
    at.away += it.delay
    own.count += 1
    own.wait += wait
    own.delayed += delayed
    it.waited += wait
    _record(w, it.node, at.unit, wait)
    _record(w, w.node_count + it.node, at.unit, stay)


@compiled
def observe_end(w: Row, number: int, sojourn: float, waited: float) -> None:
    """A job of a stream ends its route."""
    stream = node(w, number)
    stream.count += 1
    stream.wait += waited
    stream.sojourn += sojourn
    _record(w, number, stream.unit, sojourn)
