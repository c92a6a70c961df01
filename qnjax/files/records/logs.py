"""Fitting a model to an event log, whatever form it has."""

import warnings
from os import PathLike

import pandas as pd

from qnjax.errors import QnjaxWarning, in_file
from qnjax.files.archives import plain_name
from qnjax.files.records.log_columns import EXPECTED, USUAL_HEADERS, tell_columns
from qnjax.files.records.log_events import read_log
from qnjax.files.records.xes import is_xes, read_xes
from qnjax.files.tables.reader import frame_table, read_table
from qnjax.fitting.comparison import Fit, fit_log
from qnjax.methods.base import Method
from qnjax.methods.registry import get_method


def fit(
    log: str | PathLike[str] | pd.DataFrame,
    *,
    case: str | None = None,
    station: str | None = None,
    start: str | None = None,
    end: str | None = None,
    job_class: str | None = None,
    resource: str | None = None,
    arrival: str | None = None,
    duration: str | None = None,
    lifecycle: str | None = None,
    calendar: str | None = None,
    hold_out: bool = True,
    time_unit: str | None = None,
    method: str | Method | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    clock: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit a model to an event log: the visits of each case (a job) to stations, or their starts and ends as rows.

    Columns that are not named are guessed from the usual headers, and ``""`` turns a guess off. Each of
    `Fit.warnings` is also issued as a `QnjaxWarning`.

    Args:
        log: An XES, CSV, JSON lines, Parquet or .xlsx file, compressed or not; or a DataFrame, such as pm4py's.
        case: The column that identifies the job.
        station: The column that names the station or the activity.
        start: The column of the times at which service starts.
        end: The column of the times at which service ends; with `lifecycle`, of each row's time.
        job_class: The column of the job's class.
        resource: The column that names the person or machine. Activities that share them share a station.
        arrival: The column of the time at which the case arrived, or joined this queue.
        duration: The column of the service times, in place of `end` or `start`.
        lifecycle: The column that says whether a row is a start, a completion, and so on.
        calendar: The opening hours, such as "Mon-Fri 08:00-17:00" or "24/7". By default they are found from the log.
        hold_out: Whether to score a model of the first two thirds of the cases on the rest.
        time_unit: The model's: s (the default), min, h or d if the log has timestamps, and otherwise only a label.
        method: The method that makes the predictions; by default "spectral".
        decimal: The decimal mark, "." or ",", where the file does not show it.
        day_first: Whether 03/04 is the 3rd of April, where the file does not show it.
        clock: What bare numbers count: "plain", "s", "ms", "us", "ns" or "excel".
        sheet: The sheet of a workbook to read.

    Returns:
        The model, with what it predicts beside what the log shows.

    Raises:
        InputError: If the log cannot be read, a column is missing, a cell is wrong or there are no service times.

    Examples:
        >>> start = np.arange(200) * 2.0
        >>> log = pd.DataFrame({"case": range(200), "station": "desk", "start": start, "end": start + 1})
        >>> fitted = qnjax.fit(log, method="qna")
        >>> fitted.stations.loc["desk", ["servers", "service_mean"]].tolist()
        [1.0, 1.0]
    """
    chosen = get_method(method)
    named = (case, station, start, end, job_class, resource, arrival, duration, lifecycle, None)
    given = dict(zip(USUAL_HEADERS, named, strict=True))
    file = None if isinstance(log, pd.DataFrame) else log
    with in_file(file):
        if isinstance(log, pd.DataFrame) or is_xes(log):
            frame = log if isinstance(log, pd.DataFrame) else read_xes(log)
            table = frame_table(frame, decimal=decimal, day_first=day_first)
        else:
            expected = [*filter(None, named), *EXPECTED]
            table = read_table(log, decimal=decimal, day_first=day_first, sheet=sheet, expected=expected)
        columns = tell_columns(table, given)
        read, unit = read_log(table, columns, clock, time_unit, calendar, guess_class=job_class is None)
        del table
        heading = {"name": None if file is None else plain_name(file).stem, "time_unit": unit}
        fitted = fit_log(read, chosen, heading, columns, hold_out)
    for message in fitted.warnings:
        warnings.warn(message, QnjaxWarning, stacklevel=2)
    return fitted
