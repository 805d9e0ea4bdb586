"""The `urn:service:` tree of POI categories, and the OpenStreetMap tags that each stands for."""

from collections.abc import Iterable

from chalicelib.errors import Invalid

_PREFIX = "urn:service:"

# A dot parts a child from its parent. Each has a label, then its tags.
_TREE: dict[str, tuple[str, ...]] = {
    "fuel": ("Fuel station", "amenity=fuel"),
    "charging": ("Charging station", "amenity=charging_station"),
    "food": ("Food and drink",),
    "food.restaurant": ("Restaurant", "amenity=restaurant"),
    "food.cafe": ("Café", "amenity=cafe"),
    "food.fast-food": ("Fast food", "amenity=fast_food", "amenity=food_court"),
    "food.bar": ("Bar", "amenity=bar", "amenity=pub", "amenity=biergarten"),
    "food.ice-cream": ("Ice cream", "amenity=ice_cream"),
    "lodging": ("Lodging",),
    "lodging.hotel": ("Hotel", "tourism=hotel"),
    "lodging.motel": ("Motel", "tourism=motel"),
    "lodging.hostel": ("Hostel", "tourism=hostel"),
    "lodging.bed-and-breakfast": ("Guest house", "tourism=guest_house"),
    "lodging.apartment": ("Holiday home", "tourism=apartment", "tourism=chalet"),
    "lodging.hut": ("Mountain hut", "tourism=alpine_hut"),
    "lodging.camping": ("Campsite", "tourism=camp_site", "tourism=caravan_site"),
    "medical": ("Medical care",),
    "medical.hospital": ("Hospital", "amenity=hospital", "healthcare=hospital"),
    "medical.pharmacy": ("Pharmacy", "amenity=pharmacy", "healthcare=pharmacy"),
    "medical.doctor": ("Doctor or clinic", "amenity=doctors", "amenity=clinic"),
    "medical.dentist": ("Dentist", "amenity=dentist"),
    "transportation": ("Transport",),
    "transportation.parking": ("Parking", "amenity=parking"),
    "transportation.rest-area": ("Rest area", "highway=rest_area", "highway=services"),
    "transportation.mechanic": ("Car repair", "shop=car_repair", "shop=tyres"),
    "transportation.car-wash": ("Car wash", "amenity=car_wash"),
    "transportation.car-rental": ("Car rental", "amenity=car_rental"),
    "transportation.bicycle-rental": ("Bicycle rental", "amenity=bicycle_rental"),
    "transportation.taxi-stand": ("Taxi stand", "amenity=taxi"),
    "transportation.bus-stop": ("Bus stop", "highway=bus_stop", "amenity=bus_station"),
    "transportation.train-station": ("Railway station", "railway=station", "railway=halt"),
    "transportation.port": ("Ferry terminal", "amenity=ferry_terminal"),
    "transportation.airport": ("Airport", "aeroway=aerodrome"),
    "financial": ("Money",),
    "financial.atm": ("Cash machine", "amenity=atm", "atm=yes"),
    "financial.bank": ("Bank", "amenity=bank"),
    "financial.exchange": ("Currency exchange", "amenity=bureau_de_change"),
    "retail": ("Shop",),
    "retail.supermarket": ("Supermarket", "shop=supermarket"),
    "retail.convenience": ("Convenience store", "shop=convenience", "shop=kiosk"),
    "retail.bakery": ("Bakery", "shop=bakery"),
    "retail.mall": ("Shopping centre", "shop=mall", "shop=department_store"),
    "retail.laundry": ("Laundry", "shop=laundry", "shop=dry_cleaning"),
    "cultural": ("Culture",),
    "cultural.museum": ("Museum", "tourism=museum"),
    "cultural.art-gallery": ("Art gallery", "tourism=gallery"),
    "cultural.theater": ("Theatre", "amenity=theatre"),
    "cultural.library": ("Library", "amenity=library"),
    "cultural.monument": ("Monument", "historic=monument", "historic=castle"),
    "entertainment": ("Entertainment",),
    "entertainment.cinema": ("Cinema", "amenity=cinema"),
    "entertainment.park": ("Park", "leisure=park"),
    "entertainment.stadium": ("Stadium", "leisure=stadium"),
    "entertainment.attraction": ("Attraction", "tourism=attraction", "tourism=zoo", "tourism=theme_park"),
    "entertainment.viewpoint": ("Viewpoint", "tourism=viewpoint"),
    "religious": ("Place of worship", "amenity=place_of_worship"),
    "police": ("Police", "amenity=police"),
    "post-office": ("Post office", "amenity=post_office"),
    "toilets": ("Toilets", "amenity=toilets"),
    "drinking-water": ("Drinking water", "amenity=drinking_water"),
}
_SPELLINGS = (
    {path.rpartition(".")[2]: path for path in _TREE}
    | {path: path for path in _TREE}
    | {
        "fuel.gas-station": "fuel",
        "fuel.electricity-station": "charging",
        "retail.pharmacy": "medical.pharmacy",
    }
)

CATEGORIES = tuple(_PREFIX + path for path in _TREE)
CATEGORY_OF_TAG = {tag: _PREFIX + path for path, (_, *tags) in _TREE.items() for tag in tags}


def read_category(text: str, field: str) -> str:
    """Returns a category's canonical URN. Case, the prefix and a child's parent are optional in `text`."""
    path = _SPELLINGS.get(text.strip().lower().removeprefix(_PREFIX))
    if path is None:
        raise Invalid(field, f"unknown category {text.strip()[:100]!r}; use one of {', '.join(CATEGORIES)}")
    return _PREFIX + path


def label_of(urn: str) -> str:
    """Returns a category's English label."""
    return _TREE[read_category(urn, "category").removeprefix(_PREFIX)][0]


def with_children(urns: Iterable[str]) -> list[str]:
    """Returns the categories and their children, or every category if none is given."""
    stems = tuple(f"{read_category(urn, 'category')}." for urn in urns) or (_PREFIX,)
    return [urn for urn in CATEGORIES if f"{urn}.".startswith(stems)]
