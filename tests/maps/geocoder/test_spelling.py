import pytest

from chalicelib.errors import Invalid
from chalicelib.maps.geocoder.categories import CATEGORIES, label_of, read_category, with_children
from chalicelib.maps.geocoder.countries import country_code
from chalicelib.maps.geocoder.numbers import fit
from chalicelib.maps.geocoder.spelling import key_of


@pytest.mark.parametrize(
    "spellings",
    [
        ("Städtle", "STAEDTLE", "stadtle", "Sta\u0308dtle"),
        ("Große Straße", "GROSSE STRASSE", "Grosse Str.", "GROẞE STRAẞE"),
        ("Josef-Rheinberger-Strasse", "Josef Rheinbergerstr"),
        ("St. Luzistrasse", "Sankt Luzi-Str."),
        ("Ħamrun", "hamrun"),
        ("Rue de l’Église", "rue de l'eglise"),
        ("Αθήνα", "ΑΘΗΝΑ"),
    ],
)
def test_spellings_of_one_name_agree(spellings: tuple[str, ...]) -> None:
    assert len(set(map(key_of, spellings))) == 1


@pytest.mark.parametrize(("a", "b"), [("Schaan", "Schan"), ("Oak Road", "Oak Street"), ("東京", "京都")])
def test_different_names_stay_apart(a: str, b: str) -> None:
    assert key_of(a) != key_of(b)


@pytest.mark.parametrize(
    ("tagged", "yes", "no"),
    [
        ("38a", ["38 A", "38-a", "No. 38A"], ["38", "38b", "3"]),
        ("38", ["038", "#38"], ["38a", "3 8", "380"]),
        ("76, 76a;76b", ["76", "76A", "76b"], ["76c"]),
        ("14-20", ["14", "16", "20", "14 – 20"], ["15", "22", "16a"]),
        ("29-27", ["27", "29"], ["28"]),
        ("1-4", ["2", "3"], ["5"]),
        ("5a-c", ["5b"], ["5d", "5"]),
        ("4, 5. krs. / Floor 5", ["4"], ["5"]),
        ("12/3", ["12 / 3"], ["123", "12", "3"]),
    ],
)
def test_house_numbers(tagged: str, yes: list[str], no: list[str]) -> None:
    assert [asked for asked in yes + no if fit(asked, tagged)] == yes


@pytest.mark.parametrize(
    ("text", "code"),
    [("ITA", "IT"), ("it", "IT"), ("Italy", "IT"), ("AUT", "AT"), ("United Kingdom", "GB"), ("Oz", None)],
)
def test_countries(text: str, code: str | None) -> None:
    assert country_code(text) == code


@pytest.mark.parametrize(
    ("text", "path"),
    [
        (" URN:service:Fuel ", "fuel"),
        ("urn:service:charging", "charging"),
        ("urn:service:parking", "transportation.parking"),
        ("urn:service:hospital", "medical.hospital"),
        ("urn:service:pharmacy", "medical.pharmacy"),
        ("urn:service:fuel.electricity-station", "charging"),
    ],
)
def test_short_forms_of_categories(text: str, path: str) -> None:
    assert read_category(text, "category") == f"urn:service:{path}"


def test_an_unknown_category_lists_the_valid_ones() -> None:
    with pytest.raises(Invalid, match=r"^kind: .*unicorns.*urn:service:lodging\.hotel"):
        read_category("urn:service:unicorns", "kind")


def test_every_category_has_a_label_a_parent_and_a_short_form_of_its_own() -> None:
    for urn in CATEGORIES:
        assert label_of(urn)
        assert urn in with_children([urn.partition(".")[0]])
        assert read_category(urn.rpartition(".")[2], "category") == urn
