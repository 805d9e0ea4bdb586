import pytest
import shapely

from chalicelib.errors import Invalid
from chalicelib.geo.planar import flatten
from tests.support.drawn import draw


def boundary(name: str, level: int, **others: str) -> dict[str, str]:
    tags = {"type": "boundary", "boundary": "administrative", "admin_level": str(level), "name": name}
    return tags | others


LAND = draw(
    """
    P               Q             R
      a         b      i   j
       1 e   f           3
           2     4     l   k
         h   g         m   n
      d         c        5
        A---B          p   o
    S               T             U
    """,
    nodes={"4": {"place": "village", "name": "Edgeley"}},
    outlines={"abc": {}, "cda": {}, "efghe": {}, "ijkli": {}, "mnopm": {}, "PQTSP": {}, "QRUTQ": {}}
    | {"PRUSP": {}},
    relations=[
        (
            boundary("Zürn", 8, alt_name="Old Town"),
            {"abc": "outer", "cda": "outer", "efghe": "inner", "ijkli": "outer"},
        ),
        (boundary("Newton", 8), {"efghe": "outer"}),
        (boundary("Newton", 8), {"mnopm": "outer"}),
        (boundary("Westshire", 6), {"PQTSP": "outer"}),
        (boundary("Newton", 6), {"QRUTQ": "outer"}),
        (boundary("Italia", 2, **{"ISO3166-1": "IT"}), {"PRUSP": "outer"}),
    ],
)


def holds(names: list[str], **hints: str) -> str:
    area = flatten(LAND.geocoder.find_area(names, **hints).shape)
    return "".join(node for node in "12345" if area.contains(shapely.Point(LAND[node])))


@pytest.mark.parametrize("name", ["Zürn", " ZUERN ", "old town"])
def test_an_area_has_its_holes_and_exclaves(name: str) -> None:
    area = LAND.geocoder.find_area([name], area_type="nation", country="Italy")
    assert (area.name, area.kind) == ("Zürn", "town")
    assert holds([name]) == "13"


def test_parents_and_the_type_tell_namesakes_apart() -> None:
    assert holds(["ITA", "Westshire", "Newton"]) == "2"
    assert holds(["Newton", "Newton"]) == "5"
    assert holds(["Newton"], area_type="“County”") == "35"


@pytest.mark.parametrize(
    ("names", "hints", "message"),
    [
        (["Newton"], {"area_type": "Town"}, r"ambiguous.*town in Westshire.*town in Newton"),
        (["Westshir"], {}, r"no area 'Westshir'.*Westshire \(county in Italia\)"),
        (["Zürn"], {"country": "France"}, "no area 'Zürn' in France"),
        (["Atlantis", "Zürn"], {}, "no area 'Zürn' in Atlantis"),
        (["Newton", "Westshire"], {}, "no area 'Westshire' in Newton"),
        (["Edgeley"], {}, "no boundary for 'Edgeley'.*Westshire"),
        ([], {}, "needs a name"),
    ],
)
def test_a_refusal_lists_candidates(names: list[str], hints: dict[str, str], message: str) -> None:
    with pytest.raises(Invalid, match=message) as refusal:
        LAND.geocoder.find_area(names, **hints)
    assert refusal.value.field == "area_name"
