"""The memory of a city's monitor as result.json holds it: the zones' documents, joined."""

from collections.abc import Mapping
from typing import Any

from inverse.tasks.city.monitor import CityMonitor
from inverse.tasks.city.zone import by_zone, is_beyond
from leakgrad._commands.monitor import document
from networks.text import counted


def body_of(city: CityMonitor, earlier_alarms: int) -> dict[str, Any]:
    bodies = _bodies(city)

    def placed(at: int, entry: dict[str, Any]) -> dict[str, Any]:
        zone = city.zones[at]
        return entry | {"node": zone.own_node(entry["node"]), "zone": zone.name}

    # A meter at an edge serves two zones, and it is the one that has a fault to tell of that counts.
    loggers = sorted(
        (each for body in bodies.values() for each in body["loggers"]), key=lambda e: e["state"] != "sound"
    )
    by_name = {each["sensor"]: each for each in loggers}
    return {
        "method": "bayes",
        "leaks": [
            placed(at, bodies[at]["leaks"][own - 1]) | {"number": number, "is_new": number > earlier_alarms}
            for number, (at, own) in enumerate(city.memory.numbers, 1)
        ],
        "suspects": [placed(at, entry) for at, body in bodies.items() for entry in body["suspects"]],
        "loggers": [by_name[name] for name in sorted(by_name)],
        "period": max((body["period"] for body in bodies.values()), key=lambda period: period["last_day"]),
    }


def _bodies(city: CityMonitor) -> dict[int, dict[str, Any]]:
    """With the sensors under the names that the user gave them."""
    bodies = {at: document.body_of(monitor, 0) for at, monitor in city.monitors().items()}
    for at, body in bodies.items():
        named = ((city.zones[at].logged_as(each["sensor"]), each) for each in body["loggers"])
        body["loggers"] = [each | {"sensor": name} for name, each in named if name]
    return bodies


def assumptions_of(city: CityMonitor) -> list[str]:
    monitors = city.monitors()
    notes = (
        (city.zones[at], [note for note in document.assumptions_of(own) if not is_beyond(note)])
        for at, own in monitors.items()
    )
    opening = (
        f"The network is watched as {counted(len(city.zones), 'zone')}, each on the flows and heads that are logged at "
        "its edges. A zone is not watched while one of those is silent."
    )
    return [opening, *by_zone(notes, len(monitors))]


def warnings_of(city: CityMonitor, body: Mapping[str, Any]) -> list[str]:
    monitors, bodies = city.monitors(), _bodies(city)
    text = "It is not watched: its baseline could not be set against the model, or the prior rules out its pipes."
    unwatched = ((zone, [text]) for at, zone in enumerate(city.zones) if at not in monitors)
    own = ((city.zones[at], document.warnings_of(monitor, bodies[at])) for at, monitor in monitors.items())
    return by_zone(unwatched, len(city.zones)) + by_zone(own, len(monitors))
