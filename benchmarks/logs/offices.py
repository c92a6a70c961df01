"""Made-up offices with opening hours, shared people and delays, and a simulator of them on the wall clock.

It shares no code with qnjax, and knows nothing of working time beyond when the doors are open. Times are minutes
since a Monday 00:00.
"""

import heapq
from dataclasses import dataclass

import numpy as np
import pandas as pd

MONDAY = pd.Timestamp("2025-01-06")
CALENDARS = {
    "Mon-Fri 09:00-17:00": [(day, 9, 17) for day in range(5)],
    "Mon-Fri 08:00-12:00 13:00-17:00": [(day, *hours) for day in range(5) for hours in ((8, 12), (13, 17))],
    "Mon-Fri 08:00-18:00; Sat 08:00-13:00": [*((day, 8, 18) for day in range(5)), (5, 8, 13)],
    "Mon-Sun 06:00-22:00": [(day, 6, 22) for day in range(7)],
}


@dataclass(frozen=True)
class Office:
    """A case takes the activities in order. It may skip one, and may go back from the last to the second."""

    hours: str
    people: np.ndarray  # by team
    team: np.ndarray  # by activity, as are the next five
    mean: np.ndarray
    scv: np.ndarray
    taken: np.ndarray
    delay: np.ndarray  # the mean time before the activity that holds nobody
    rework: float
    rate: float  # cases per open minute
    swing: float  # of the arrival rate over the day
    at_night: float  # the share of the cases that come while it is closed
    pauses: bool  # whether work stops at closing time; if not, the job in hand is finished
    changeover: float  # between one job and a person's next
    logs_arrivals: bool

    @property
    def loads(self):
        passes = np.where(np.arange(len(self.team)) > 0, 1 / (1 - self.rework), 1.0)
        return self.rate * np.bincount(self.team, passes * self.taken * (self.mean + self.changeover)) / self.people


def draw_office(seed):
    """An office of 2 to 4 teams, of which some do several activities. The busiest has a load of 0.6 to 0.8."""
    rng = np.random.default_rng(seed)
    teams = rng.integers(2, 5)
    team = rng.permutation(np.append(np.arange(teams), rng.integers(0, teams, rng.integers(1, 4))))
    size, people, rework = len(team), rng.integers(1, 6, teams), rng.choice([0.0, 0.15])
    taken = np.where((rng.random(size) < 0.3) & (np.arange(size) % (size - 1) > 0), rng.uniform(0.4, 0.9, size), 1.0)
    mean, rate = rng.uniform(0.5, 1.5, size), rng.uniform(0.08, 0.25)
    passes = np.where(np.arange(size) > 0, 1 / (1 - rework), 1.0)
    loads = rng.uniform(0.6, 0.8) * rng.permutation(np.append(1.0, rng.uniform(0.5, 1.0, teams - 1)))
    mean *= (loads * people / (rate * np.bincount(team, passes * taken * mean)))[team]
    delay = mean.mean() * rng.uniform(0.3, 3.0, size) * (rng.permutation(size) % 2) * (np.arange(size) > 0)
    delay[-1] = delay[-1] if delay.any() else mean.mean()
    logs_arrivals = rng.random() < 0.7
    habits = rng.choice([0.0, 0.3, 0.6]), rng.choice([0.0, 0.15]) * logs_arrivals, rng.random() < 0.6
    hours, scv = rng.choice(list(CALENDARS)), rng.uniform(0.1, 1.5, size)
    changeover = rng.choice([0.0, 3 / 60])
    return Office(str(hours), people, team, mean, scv, taken, delay, rework, rate, *habits, changeover, logs_arrivals)


def arrival_times(office, cases, rng):
    """Poisson arrivals for about so many cases in whole weeks, and the times at which the doors open and close."""
    spells = np.array([[60 * (24 * day + hour) for hour in hours] for day, *hours in CALENDARS[office.hours]])
    minute = np.arange(7 * 1440)
    is_open = np.searchsorted(spells.ravel(), minute, "right") % 2 == 1
    busy = is_open * (1 + office.swing * np.cos(2 * np.pi * (minute % 1440 - 660) / 600))
    share = (1 - office.at_night) * busy / busy.sum() + office.at_night * ~is_open / (~is_open).sum()
    weeks = max(round(cases / (office.rate * is_open.sum())), 1)
    count = rng.poisson(weeks * office.rate * is_open.sum())
    times = rng.integers(0, weeks, count) * len(minute) + rng.choice(minute, count, p=share) + rng.random(count)
    doors = (np.arange(2 * weeks + 50)[:, None] * len(minute) + spells.ravel()).ravel()
    return np.sort(times), doors.astype(float)


def play(arrivals, doors, people, team, mean, scv, taken, delay, rework, pauses, changeover, rng):
    """Rows of case, activity, person, start and end. Each team serves in order of arrival. Numba can compile it."""

    def after(time, minutes):
        """The moment at which so many open minutes have passed."""
        k = np.searchsorted(doors, time, "right")
        if k % 2 == 0:
            time, k = doors[k], k + 1
        while time + minutes >= doors[k]:
            minutes, time, k = minutes - (doors[k] - time), doors[k + 1], k + 2
        return time + minutes

    first = np.cumsum(people) - people
    free, rows, pending = np.full(people.sum(), -1.0), [(0.0, 0.0, 0.0, 0.0, 0.0)], [(arrivals[0], 0, 0)]
    newest = 0
    while pending:
        ready, case, activity = heapq.heappop(pending)
        if case == newest and newest + 1 < len(arrivals):
            newest += 1
            heapq.heappush(pending, (arrivals[newest], newest, 0))
        own = team[activity]
        person = first[own] + np.argmin(free[first[own] : first[own] + people[own]])
        start = after(free[person], changeover) if free[person] > ready else after(ready, 0.0)
        work = rng.gamma(1 / scv[activity], mean[activity] * scv[activity])
        free[person] = end = after(start, work) if pauses else start + work
        rows.append((float(case), float(activity), float(person), start, end))
        activity = 1 if activity == len(team) - 1 and rng.random() < rework else activity + 1
        while activity < len(team) and rng.random() >= taken[activity]:
            activity += 1
        if activity < len(team):
            lag = delay[activity]
            heapq.heappush(pending, (after(end, rng.gamma(2.0, lag / 2)) if lag else end, case, activity))
    return np.array(rows[1:])


def simulate(office, cases, seed, player=play):
    """The arrival times, the rows of `play`, and the times of the doors."""
    rng = np.random.default_rng(seed)
    arrivals, doors = arrival_times(office, cases, rng)
    numbers = office.people, office.team, office.mean, office.scv, office.taken, office.delay, office.rework
    return arrivals, player(arrivals, doors, *numbers, office.pauses, office.changeover, rng), doors


def sojourns(office, cases, seed, player=play):
    """The mean time from arrival to the last end: in open minutes, and as it elapses."""
    arrivals, rows, doors = simulate(office, cases, seed, player)
    exits = np.zeros(len(arrivals))
    np.maximum.at(exits, rows[:, 0].astype(int), rows[:, 4])
    opened = np.append(0, np.cumsum(np.diff(doors) * (np.arange(len(doors) - 1) % 2 == 0)))
    return np.mean(np.interp(exits, doors, opened) - np.interp(arrivals, doors, opened)), np.mean(exits - arrivals)


def event_log(office, cases, seed, player=play):
    """A log as a workflow system would export it, to the second. Its people's names do not give away their teams."""
    arrivals, rows, _ = simulate(office, cases, seed, player)
    case, activity, person = rows[:, :3].T.astype(int)

    def stamped(minutes):
        return MONDAY + pd.to_timedelta(np.round(60 * minutes), "s")

    names = {"activity": np.char.add("step ", activity.astype(str)), "resource": np.char.add("P", person.astype(str))}
    times = {"start": stamped(rows[:, 3]), "end": stamped(rows[:, 4])}
    arrived = {"arrival": stamped(arrivals[case])} if office.logs_arrivals else {}
    return pd.DataFrame({"case": case} | names | times | arrived)
