"""The names and units under which files hold the engine's channels."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from rtresp.errors import InputError
from rtresp.recordings.files import Input
from rtresp.source import CHANNELS

ALIASES = {
    "time": (
        "time|t|elapsed time|elapsed|time stamp|date time|seconds|secs|sec|millis|micros|clock"
        "|time and date|time date|ms|epoch utc"
        "|zeit|temps|tiempo|tempo|tijd",
    ),
    "flow": (
        "flow|flow 40ms|patient flow|flow patient|flow rate|resp flow|cpap flow|pap flow|cflow"
        "|mask flow|flow cpap|pneumotach|pneumo|fluss|debit|flujo|flusso|fluxo",
        "nasal pressure|nasal pres|nasal press|pres nasal|pnasal|npres|nasal p|cannula"
        "|nasal cannula|cannula flow|flow cannula|ptaf|pflow|pressure flow|flow pressure|flow pr"
        "|press flow|flow press|nasal pressure flow|nasaldruck|staudruck",
        "airflow|nasal flow|nasal airflow|resp nasal|resp airflow|nasal|new air|naf",
        "thermistor|therm|thermocouple|flow th|flow therm|nasal therm|tflow|resp oro nasal"
        "|oronasal|oral nasal|thermal flow|therm flow|flow thermistor|thermistor flow",
        "vdot",
        "q|f",
    ),
    "pressure": (
        "mask pressure|pressure mask|mask press|mask pres|pmask|press 40ms",
        "pressure|press|pres|paw|pao|airway pressure|druck|pression|presion|pressione",
        "cpap pressure|cpap press|cpap pres|pap pressure|pap pres|cpress|cpap|p",
    ),
    "trigger": ("trigger|trig|pump trigger|pump drive|pump",),
    "pes": (
        "pes|peso|poes|poeso|pesoph|pesophageal|esophageal pressure|oesophageal pressure|eso pres"
        "|eso press|pressure esophageal|pressure oesophageal|pres eso|osophagusdruck",
        "esophageal|oesophageal|esophagus|oesophagus|esoph|oesoph|eso|oeso|resp esophageal",
    ),
    # Not plain "leak", which may be a total, or still be in the flow.
    "leak": ("removed leak",),
}
"""For each channel, groups of labels, the best first. Case, spaces and punctuation are ignored."""

UNITS = {
    "s": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0},
    "cmH2O": {
        "cmH2O": 1.0,
        "mmH2O": 0.1,
        "inH2O": 2.54,
        "hPa": 1 / 0.980665,
        "mbar": 1 / 0.980665,
        "Pa": 1 / 98.0665,
        "kPa": 1 / 0.0980665,
        "mmHg": 1.35951,
    },
    "L/s": {"L/s": 1.0, "L/min": 1 / 60, "mL/s": 1e-3, "mL/min": 1e-3 / 60},
}
"""For each standard unit, how many of it make one of the others."""

_LONGEST_HEADING = 80
# A device or a port before the name, as in "7|Paw" or "dev1/flow".
_PREFIX = re.compile(r"^(?:.*[|:\\]|.*\d[/.](?=\D))")
# These have the unit of a flow or a pressure, but are not the breath's flow or the mask's pressure.
_OTHER_QUANTITY = re.compile(
    r"leak|leck|lek|fuite|fuga|perdit|minut|ventilation|^m?ve?[ie]?$|o2|oxy|peak|max|min$|mean|avg"
    r"|set|soll|target|peep|pip|plat|[ie]pap|gas|pga|epi|pdi|baro|amb|atm|cuff|diff|^dp|delta"
)
_THERMAL = re.compile(r"therm(?!almass)|^tflow|^flowth$")  # a thermal mass meter is true
_SPELLINGS = {
    **dict.fromkeys(["sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["msec", "millis", "milliseconds", "millisec", "msecs"], "ms"),
    **dict.fromkeys(["usec", "micros", "microseconds", "microsec"], "us"),
    **dict.fromkeys(["lps", "lsec", "ls1", "lpers"], "ls"),
    **dict.fromkeys(["lpm", "lm", "slm", "slpm", "lmin1", "lpermin"], "lmin"),
    **dict.fromkeys(["mlsec", "mls1", "mlps"], "mls"),
    **dict.fromkeys(["cmh20", "cmwc", "cmws"], "cmh2o"),
    **dict.fromkeys(["minute", "minutes", "mins"], "min"),
    **dict.fromkeys(["hour", "hours", "hr", "hrs"], "h"),
    "day": "days",
    "sccm": "mlmin",
}


@lru_cache(maxsize=256)  # each heading is compared with every unit
def plain(text: str) -> str:
    """Lower-case letters and digits alone, so that spellings can be compared."""
    folded = unicodedata.normalize("NFKD", text).casefold().replace("\u03bc", "u")
    return "".join(filter(str.isalnum, folded))


_RANKS = {
    name: {plain(alias): rank for rank, group in enumerate(groups) for alias in group.split("|")}
    for name, groups in ALIASES.items()
}
_NAMES = frozenset(name for ranks in _RANKS.values() for name in ranks)


@lru_cache(maxsize=256)
def unit_factor(channel: str, unit: str) -> float | None:
    """What to multiply by to reach the channel's standard unit; None if `unit` does not fit."""
    known = UNITS.get("s" if channel == "time" else CHANNELS[channel], {})
    spelt = re.sub(r"lit(?:er|re)s?(?:per)?", "l", plain(unit)).replace("lsecond", "ls")
    wanted = _SPELLINGS.get(spelt, spelt.replace("lminute", "lmin"))
    return next((factor for name, factor in known.items() if plain(name) == wanted), None)


def channel_of_unit(unit: str) -> str | None:
    """The channel, or "time", that is measured in this unit."""
    return next((name for name in ("time", "flow", "pressure") if unit_factor(name, unit)), None)


def split_unit(heading: str) -> tuple[str, str]:
    """Name and unit of a heading such as "flow (L/s)", "Flow [L/min]" or "time_ms"."""
    if len(heading) > _LONGEST_HEADING:
        return heading, ""
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[]([^(\[]*)[)\]]", heading):
        return bracketed[1], bracketed[2].strip()
    for mark in re.finditer(r"\s+in\s+|[\s_,/.-]+|(?<=[a-z])(?=[A-Z])", heading):
        name, unit = heading[: mark.start()], heading[mark.end() :]
        if any(unit_factor(channel, unit) for channel in ALIASES):
            return name, unit
    return heading, heading if unit_factor("time", heading) else ""


def name_of(label: str) -> str:
    """As in `ALIASES`. A prime or a dot turns V, which is volume, into flow."""
    name = unicodedata.normalize("NFKD", split_unit(label)[0]).strip()
    if plain(name) not in _NAMES:
        name = _PREFIX.sub("", name, count=1).strip()
    return "vdot" if re.fullmatch("[vV]['\u2019\u2032\u0307]", name) else plain(name)


def is_known(label: str) -> bool:
    return name_of(label) in _NAMES


def is_time(label: str) -> bool:
    return name_of(label) in _RANKS["time"]


def is_thermal(description: str) -> bool:
    """Whether a flow's label or transducer names a thermistor or a thermocouple."""
    return any(_THERMAL.search(spell(description)) for spell in (plain, name_of))


def choose(
    labels: Sequence[str], asked: Mapping[str, str], needs: str = "flow", units: Sequence[str] = ()
) -> dict[str, int]:
    """The place among `labels` of each channel that is there, and of "time"."""
    places = {
        name: _find(labels, name, label) for name, label in asked.items() if plain(label) != "none"
    }
    names = list(map(name_of, labels))
    for i, unit in enumerate(units):
        if names[i] == "v" and unit_factor("flow", unit):  # it has lost its dot
            names[i] = "vdot"
    for channel, ranks in _RANKS.items():
        found = [i for i, name in enumerate(names) if name in ranks and i not in places.values()]
        if channel in asked or not found:
            continue
        if channel == "time":
            found.sort(key=lambda i: not split_unit(labels[i])[1])
        else:
            best = min(ranks[names[i]] for i in found)
            found = [i for i in found if ranks[names[i]] == best]
            if len({names[i] for i in found}) < len(found):
                raise InputError(
                    f"more than one channel could be {channel} ({listing(labels, found)}); "
                    f"choose with --channel {channel}=NUMBER"
                )
        places[channel] = found[0]
    unknown = [i for i, label in enumerate(labels) if label and not is_known(label)]
    unknown = [i for i in unknown if i not in places.values()]
    for channel in {"flow", "pressure"} - places.keys() - asked.keys():
        found = [i for i in unknown if units and _is_by_unit(channel, names[i], units[i])]
        if len(found) == 1:
            places[channel] = found[0]
    # Pressure with a pump's trigger will do, unless flow may be there under a name of its own.
    may_be_flow = any(not units or not units[i] or unit_factor("flow", units[i]) for i in unknown)
    is_meant = not may_be_flow or "flow" in asked or "trigger" in asked
    is_pressure_only = {"pressure", "trigger"} <= places.keys()
    if needs not in places and not (is_pressure_only and is_meant):
        raise InputError(
            f"no {needs} among {listing(labels, range(len(labels)))}; "
            f"name it with --channel {needs}=NAME_OR_NUMBER"
            + ", or give --channel flow=none for a rig without one"
            * is_pressure_only
        )
    return {name: places[name] for name in ("time", *CHANNELS) if name in places}


def _is_by_unit(channel: str, name: str, unit: str) -> bool:
    """In a sleep lab, mmHg is blood pressure or CO2."""
    fits = unit_factor(channel, unit) and plain(unit) != "mmhg"
    return bool(fits) and not _OTHER_QUANTITY.search(name)


def rival_flows(
    labels: Sequence[str], asked: Mapping[str, str], places: Mapping[str, int]
) -> list[int]:
    """The flow that `choose` took by its label, and then the others that it could have taken."""
    if "flow" in asked or "flow" not in places:
        return []
    ranks = _RANKS["flow"]
    others = [i for i, label in enumerate(labels) if name_of(label) in ranks]
    others.sort(key=lambda i: ranks[name_of(labels[i])])
    rivals = [i for i in others if i not in places.values()]
    return [places["flow"], *rivals] if rivals else []


def living_flow(origin: Input, labels: Sequence[str], shares: Mapping[int, float]) -> int:
    """The best of `rival_flows` that was in use. `shares` says for how much of the time each was.

    A sleep lab's montage has the CPAP's flow even on a night without CPAP.
    """
    best = next(iter(shares))
    place = next(i for i, share in shares.items() if share >= max(shares.values()) / 2)
    if place != best:
        origin.warn(
            f"{labels[best]!r} shows no breathing for most of the time, so flow is read from "
            f"{labels[place]!r}; --channel flow={best + 1} overrules that"
        )
    return place


def explain_choice(
    origin: Input,
    labels: Sequence[str],
    units: Sequence[str],
    places: Mapping[str, int],
    asked: Mapping[str, str],
) -> None:
    """Name what is not read, and warn of what is taken by its unit or may be the pressure."""
    for name, i in places.items():
        if name != "time" and name not in asked and units[i] and not is_known(labels[i]):
            said = f"{labels[i]!r} is taken for {name} by its unit"
            origin.warn(f"{said}; if it is not, give --channel {name}=NUMBER or none")
    unread = [i for i, label in enumerate(labels) if label and i not in places.values()]
    if len(unread) > sum(plain(label) == "none" for label in asked.values()):
        read = ", ".join(f"{name} from {listing(labels, [i])}" for name, i in places.items())
        origin.note(f"reading {read}, and not {listing(labels, unread)}; --channel changes that")
    for i in unread if "pressure" not in places and "pressure" not in asked else ():
        # In a sleep lab mmHg is blood pressure or CO2.
        is_pressure = unit_factor("pressure", units[i]) and plain(units[i]) != "mmhg"
        if is_pressure and not is_known(labels[i]):
            advice = f"if it is mask pressure, give --channel pressure={i + 1}"
            origin.warn(f"{labels[i]!r} is ignored; {advice}", "pressure")


def listing(labels: Sequence[str], places: Sequence[int]) -> str:
    shown = [f"{i + 1} {labels[i][:30]!r}".removesuffix(" ''") for i in places[:20]]
    return ", ".join(shown) + (", ..." if len(places) > len(shown) else "")


def _find(labels: Sequence[str], channel: str, wanted: str) -> int:
    if wanted.isdecimal() and 1 <= int(wanted) <= len(labels):
        return int(wanted) - 1
    for spell in (str.strip, plain, name_of):
        found = [i for i, label in enumerate(labels) if label and spell(label) == spell(wanted)]
        if len(found) == 1:
            return found[0]
    choices = listing(labels, range(len(labels)))
    raise InputError(f"--channel {channel}={wanted} does not pick out one of {choices}")
