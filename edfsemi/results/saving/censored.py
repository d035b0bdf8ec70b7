"""A time to an event in a saved fit: its follow-up, and any hazards."""

from typing import Any

from edfsemi.results.censored import Censored
from edfsemi.results.saving.archive import Reader, Writer
from edfsemi.semiparametric.follow_up import FollowUp
from edfsemi.semiparametric.hazards import Hazard, Hazards


def write_censored(writer: Writer, censored: Censored) -> dict[str, Any]:
    """Its entry in the manifest."""

    def hazard(given: Hazard) -> dict[str, Any]:
        return {name: writer.array(values) for name, values in vars(given).items()}

    follow_up = {"time": writer.array(censored.follow_up.time), "status": writer.array(censored.follow_up.status)}
    hazards = [
        {
            "causes": list(map(hazard, each.causes)),
            "censoring": hazard(each.censoring),
            "floor": each.floor,
            "jackknife": writer.array(each.jackknife),
        }
        for each in censored.hazards
    ]
    return vars(censored) | {"follow_up": follow_up, "hazards": hazards}


def read_censored(reader: Reader, entry: dict[str, Any]) -> Censored:
    """From that entry."""

    def arrays(names: dict[str, Any]) -> dict[str, Any]:
        return {name: reader.array(member) for name, member in names.items()}

    hazards = tuple(
        Hazards(
            tuple(Hazard(**arrays(one)) for one in each["causes"]),
            Hazard(**arrays(each["censoring"])),
            each["floor"],
            reader.array(each["jackknife"]),
        )
        for each in entry["hazards"]
    )
    restored: dict[str, Any] = {
        "follow_up": FollowUp(**arrays(entry["follow_up"])),
        "causes": tuple(entry["causes"]),
        "hazards": hazards,
    }
    return Censored(**entry | restored)
