"""A street and its house number in one cell."""

import re

_NUMBER = r"\d{1,5}(?: ?[-–/] ?\d{1,5})?(?:[a-z]| (?:bis|ter))?"
_FIRST = re.compile(rf"(?P<number>{_NUMBER}),? (?P<street>[^,;]*[^\W\d_]{{2}}[^,;]*)", re.IGNORECASE)
_LAST = re.compile(
    rf"(?P<street>[^\W\d_][^,;\d]*?)(?:,? (?:n[or]\.? ?|n[°º] ?)?|(?<=\.))(?P<number>{_NUMBER}(?: [a-z])?)",
    re.IGNORECASE,
)
# Words after which a number belongs to a road's name, or to something other than a house.
_NUMBERED = re.compile(
    r"(?:\b(?:route|rte|highway|hwy|interstate|(?:county|state|farm|ranch) (?:road|rd)|us|sr|fm|box|bp|pl"
    r"|postfach|unit|suite|ste|apt|flat|floor|km|valtatie|kehä|calle|carrera)|^\w{1,2})\.?$",
    re.IGNORECASE,
)


def split_number(cell: str) -> tuple[str, str | None]:
    """The street and the number. A cell with more than these, or that is in doubt, stays whole."""
    text = " ".join(cell.split())
    if len(text) > 200 or "\n" in cell:
        return cell, None
    if (found := _LAST.fullmatch(text)) and not _NUMBERED.search(found["street"]):
        return found["street"], found["number"]
    if found := _FIRST.fullmatch(text):
        street, last = re.subn(r" \d+\w?$", "", found["street"])
        # In "17 Juni 135" either may be the house, and "42 Street" has none.
        is_name = re.fullmatch(r"(?:street|st|avenue|ave|road|rd)\.?", street, re.IGNORECASE)
        is_town = re.fullmatch(r"0\d+ .*|\d{5} \S+", text)  # after its postcode
        if not is_name and not is_town and (not last or _NUMBERED.search(street)):
            return found["street"], found["number"]
    return cell, None
