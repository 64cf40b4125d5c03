"""The calendar, the choice of a plate, the power budget and the projection."""

import math
from dataclasses import replace
from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings, strategies as st

from hotbed_farm._planning import rota
from hotbed_farm._planning.budget import admitted, load_watts
from hotbed_farm._planning.choice import PATIENCE_S, Plate, choose
from hotbed_farm._planning.projection import Projection, Station, Timing, Work
from hotbed_farm._planning.rota import ALWAYS, rota_of
from hotbed_proto._shifts import DAYS, Circuit, Draw, Shift, Shifts
from hotbed_proto.errors import Invalid

HOUR = 3600
BERLIN = ZoneInfo("Europe/Berlin")
OFFICE = Shifts((Shift(DAYS[:5], "08:00", "16:00"),), "Europe/Berlin")
quick = settings(max_examples=60)


def at(text):
    """In Berlin. 2027-01-11 is a Monday."""
    return datetime.fromisoformat(f"2027-{text}").replace(tzinfo=BERLIN).timestamp()


MONDAY = at("01-11 08:00")
WEEKDAYS = rota_of(OFFICE, MONDAY)


def plate(name, hours, position, **fields):
    return Plate(name, fields.pop("priority", 0), position, MONDAY, hours * HOUR, **fields)


@pytest.mark.parametrize(
    ("finish", "cleared"),
    [
        ("01-11 15:00", "01-11 15:10"),
        ("01-11 15:55", "01-13 08:10"),  # too late to clear, and Tuesday is off
        ("01-15 17:00", "01-18 08:10"),
        ("03-26 17:00", "03-29 08:10"),  # over the start of summer time
    ],
)
def test_a_bed_is_cleared_when_people_are_next_there(finish, cleared):
    shifts = Shifts(OFFICE.hours, OFFICE.timezone, (date(2027, 1, 12),), 10)
    assert rota_of(shifts, MONDAY).cleared(at(finish)) == at(cleared)


@pytest.mark.parametrize(("saturday", "hours"), [("01-16", 8), ("03-27", 7), ("10-30", 9)])
def test_a_night_shift_goes_by_the_wall_clock(saturday, hours):
    nights = rota_of(Shifts((Shift(("sat",), "22:00", "06:00"),), "Europe/Berlin"), MONDAY)
    start = nights.arrival(at(f"{saturday} 12:00"))
    assert (start, nights.leaving(start) - start) == (at(f"{saturday} 22:00"), hours * HOUR)


@quick
@given(
    st.integers(0, 23), st.integers(0, 24), st.sets(st.sampled_from(DAYS), min_size=1), st.data()
)
def test_the_calendar_agrees_with_a_look_at_the_wall_clock(start, end, days, data):
    shifts = Shifts((Shift(tuple(days), f"{start}:00", f"{end}:00"),), "Australia/Lord_Howe")
    people = rota_of(shifts, MONDAY)
    for moment in data.draw(st.lists(st.integers(int(MONDAY), int(MONDAY) + 70 * 86400))):
        wall = datetime.fromtimestamp(moment, ZoneInfo(shifts.timezone))
        today, yesterday = DAYS[wall.weekday()] in days, DAYS[wall.weekday() - 1] in days
        is_there = today and start <= wall.hour < end
        if end <= start:
            is_there = (today and start <= wall.hour) or (yesterday and wall.hour < end)
        assert (people.arrival(moment) == moment) == is_there


@pytest.mark.parametrize(
    ("shifts", "told"),
    [
        (Shifts(timezone="Mars/Olympus"), "no time zone"),
        (Shifts(timezone="../passwd"), "no time zone"),
        (Shifts(timezone="Europe"), "no time zone"),
        (Shifts((Shift(("mon",), "8", "16:00"),)), "no time of day"),
        (Shifts((Shift(("mon",), "08:00", "24:01"),)), "no time of day"),
        (Shifts((Shift(("mon",), "24:00", "08:00"),)), "cannot start"),
    ],
)
def test_wrong_shifts_are_refused(shifts, told):
    with pytest.raises(Invalid, match=told):
        rota.check(shifts)


@pytest.mark.parametrize(
    ("now", "chosen"),
    [("01-11 08:00", "short"), ("01-11 15:30", "night"), ("01-15 15:30", "weekend")],
)
def test_short_plates_fill_the_shift_and_the_longest_waits_for_the_weekend(now, chosen):
    plates = [plate("weekend", 30, 1), plate("short", 2, 2), plate("night", 16, 3)]
    assert choose(plates, at(now), WEEKDAYS).job == chosen


def test_a_plate_that_is_due_goes_before_a_better_one_only_if_it_must():
    def first(due):
        plates = [plate("night", 16, 1), plate("short", 2, 2, due=at(due))]
        return choose(plates, at("01-11 15:30"), WEEKDAYS).job

    assert (first("01-12 08:00"), first("01-13 16:00")) == ("short", "night")


def test_a_large_plate_is_not_printed_for_a_few_missing_parts():
    plates = [plate("pair", 1, 1, part=7), plate("dozen", 14, 2, part=7)]
    assert choose(plates, at("01-11 15:30"), WEEKDAYS).job == "pair"
    plates[1].copies = 2
    assert choose(plates, at("01-11 15:30"), WEEKDAYS).job == "dozen"


moments = st.integers(int(MONDAY), int(MONDAY) + 14 * 86400)
queues = st.lists(
    st.builds(
        Plate,
        job=st.just(""),
        priority=st.integers(0, 1),
        position=st.just(0),
        added=st.integers(int(MONDAY) - 30 * 86400, int(MONDAY)),
        seconds=st.none() | st.integers(0, 70 * HOUR),
        due=st.none() | moments,
        copies=st.integers(1, 9),
        printers=st.integers(1, 5),
        part=st.none() | st.integers(1, 3),
    ),
    min_size=1,
    max_size=8,
).map(lambda found: [replace(p, job=str(n), position=n) for n, p in enumerate(found)])


@quick
@given(queues, moments, st.sampled_from([ALWAYS, WEEKDAYS]), st.randoms())
def test_the_choice_keeps_priorities_and_depends_on_no_order_of_arguments(
    plates, now, people, dice
):
    before, chosen = [replace(each) for each in plates], choose(plates, now, people)
    assert chosen.priority == max(each.priority for each in plates)
    assert choose(dice.sample(plates, len(plates)), now, people) is chosen
    assert plates == before


@quick
@given(queues, moments)
def test_the_queues_order_holds_without_shifts_and_dates_or_for_a_job_put_first(plates, now):
    head = min(plates, key=lambda each: (-each.priority, each.position))
    assert choose([replace(each, due=None) for each in plates], now, ALWAYS).job == head.job
    head.is_first = True
    assert choose(plates, now, WEEKDAYS) is head


@quick
@given(queues, moments, st.sampled_from([ALWAYS, WEEKDAYS]))
def test_a_less_urgent_plate_never_makes_the_most_urgent_one_late(plates, now, people):
    plates = [replace(p, priority=0, part=None, seconds=p.seconds or 60) for p in plates]
    chosen = choose(plates, now, people)
    urgent = min(plates, key=lambda each: each.due or math.inf)
    if urgent.due and chosen.due != urgent.due and now + urgent.seconds <= urgent.due:
        assert people.cleared(now + chosen.seconds) + urgent.seconds <= urgent.due


@quick
@given(queues, moments)
def test_no_job_is_overtaken_for_ever(plates, now):
    plates = [replace(each, priority=0, due=None, part=None) for each in plates]
    chosen = choose(plates, now, WEEKDAYS)
    oldest_behind = min(each.added for each in plates[chosen.position :])
    assert oldest_behind <= min(each.added for each in plates) + PATIENCE_S


def test_a_large_printer_is_overtaken_only_while_it_waits_for_a_whole_print():
    draws = {"big": Draw(900, 300), "a": Draw(400, 100), "b": Draw(400, 100)}
    activity = {"big": "idle", "a": "heating", "b": "idle"}
    assert admitted(Circuit(1000, draws), activity, ["big", "b"]) == []
    assert admitted(Circuit(950, draws), activity, ["big", "b"]) == ["b"]
    assert admitted(Circuit(1000, draws), activity | {"a": "printing"}, ["big", "b"]) == ["big"]


draws = st.builds(lambda low, more: Draw(low + more, low), st.integers(1, 4), st.integers(0, 6))


@quick
@given(st.lists(st.tuples(draws, st.sampled_from(["idle", "heating", "printing"])), max_size=6))
def test_admitted_printers_never_overload_their_circuit(members):
    circuit = Circuit(12, {str(n): draw for n, (draw, _) in enumerate(members)})
    activity = {str(n): doing for n, (_, doing) in enumerate(members)}
    line = [name for name in activity if activity[name] == "idle"]
    if starting := admitted(circuit, activity, line):
        assert load_watts(circuit, activity | dict.fromkeys(starting, "heating")) <= 12
    assert starting or not line or set(activity.values()) != {"idle"}


@quick
@given(queues, st.lists(st.tuples(draws, st.booleans()), min_size=1, max_size=3), moments)
def test_a_projection_prints_every_copy_within_shifts_spools_and_power(plates, printers, now):
    names = [str(number) for number in range(len(printers))]
    circuit = Circuit(10, {name: draw for name, (draw, _) in zip(names, printers, strict=True)})
    stations = [Station(n, now, True, printers[int(n)][1], 5.0, 10.0) for n in names]
    plates = [replace(each, part=None, seconds=each.seconds or 60) for each in plates]
    copies = sorted(each.job for each in plates for _ in range(each.copies))
    work = [Work(p, names, lambda _, s=p.seconds: Timing(s, 600), mm=4.0) for p in plates]
    played = Projection(work, {}, stations, [circuit], WEEKDAYS)

    assert played.run(1000)

    assert sorted(each.job for each in played.bookings) == copies
    for name in names:
        free, left_mm = None, 5.0
        for each in (each for each in played.bookings if each.printer == name):
            is_ejected = free is not None and printers[int(name)][1]
            assert each.start >= (free if is_ejected else WEEKDAYS.arrival(free or now))
            assert each.load_at is None or WEEKDAYS.arrival(each.load_at) == each.load_at
            free, left_mm = each.finish, (left_mm if each.load_at is None else 10.0) - 4.0
            assert left_mm >= 0
    for moment in (each.start for each in played.bookings):
        activity = dict.fromkeys(names, "idle") | {
            each.printer: "heating" if moment < each.start + 600 else "printing"
            for each in played.bookings
            if each.start <= moment < each.finish
        }
        assert load_watts(circuit, activity) <= 10
