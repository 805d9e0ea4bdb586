import codecs
import gzip
import json
import tracemalloc

import pytest

from chalicelib.errors import Invalid, TooLarge
from chalicelib.traffic.feeds import json_stream, mapping, text, xml_stream
from chalicelib.traffic.feeds.context import UNFORESEEN
from chalicelib.traffic.feeds.reading import MAX_ID_BYTES
from chalicelib.traffic.feeds.records import Reported, Skipped
from tests.traffic.feeds.test_datex_documents import (
    JSON_PUBLICATION,
    line,
    opened,
    publication,
    read,
    record,
    soap,
    tags,
    version_2,
)

WORDS = "Straße gesperrt à Zürich"
XML = publication(record(tags(generalPublicComment=tags(comment=WORDS))))
JSON = JSON_PUBLICATION.replace("Gesperrt", WORDS)


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{XML}'


def descriptions(document, **options):
    return [each.report.description for each in read(document, **options)]


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(XML.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(declared("UTF-16").encode("utf-16"), id="UTF-16"),
        pytest.param(codecs.BOM_UTF16_BE + XML.encode("utf-16-be"), id="big-endian"),
        pytest.param(declared("UTF-16").encode(), id="false declaration"),
        pytest.param(declared("ISO-8859-1").encode("latin-1"), id="Latin-1"),
        pytest.param(f"\r\n  {declared('UTF-8')}".encode(), id="space before the declaration"),
        pytest.param(JSON.encode("utf-16-le"), id="JSON in UTF-16"),
        pytest.param(gzip.compress(XML.encode()), id="gzip"),
        pytest.param(gzip.compress(JSON[:50].encode()) + gzip.compress(JSON[50:].encode()), id="two members"),
    ],
)
def test_encodings_and_compression(data):
    assert descriptions(data) == [WORDS]


def test_a_code_page_must_be_named():
    with pytest.raises(Invalid, match="line 1 is not valid UTF-8"):
        read(XML.encode("cp1252"))
    assert descriptions(XML.encode("cp1252"), charset="windows-1252") == [WORDS]


@pytest.mark.parametrize("document", [XML, JSON], ids=["xml", "json"])
def test_the_size_of_the_pieces_does_not_matter(monkeypatch, document):
    for size in range(200, 330, 3):
        monkeypatch.setattr(text, "_PIECE_BYTES", size)
        assert descriptions(document) == [WORDS]


@pytest.mark.parametrize(
    "data",
    [XML.encode(), soap(version_2()).encode(), JSON.encode(), gzip.compress(XML.encode())],
    ids=["xml", "soap", "json", "gzip"],
)
def test_a_file_cut_off_anywhere_is_refused(data):
    for length in range(len(data)):
        with pytest.raises(Invalid):
            read(data[:length])


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (" \n", "is empty"),
        ("id,lat,lon\n", "neither XML nor JSON"),
        (b"PK\x03\x04" + bytes(30), "ZIP archive"),
        (b"\x1f\x8b" + bytes(30), "not valid gzip"),
        ("<!DOCTYPE html><html><title>Sign in</title></html>", "HTML page titled 'Sign in'"),
        ("<rss/>", "root element is <rss>"),
        ('{"error": "quota exceeded"}', "error report"),
        ("{}", "no list of records"),
        (XML + XML, "not well-formed"),
        (JSON + JSON, "not well-formed"),
        (XML.replace(WORDS, "&nbsp;"), "not well-formed"),
        (XML.replace(WORDS, "<a>" * 100 + "</a>" * 100), "nesting"),
        ('{"features": [' + "[" * 100_000, "nesting"),
    ],
    ids=range(13),
)
def test_what_is_no_feed_is_refused_with_the_cause(document, message):
    with pytest.raises(Invalid, match=message):
        read(document)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("before", ["", "<!-- <a> -->", f"<!--{' ' * 200_000}-->"], ids=range(3))
def test_an_entity_bomb_is_refused(before, encoding):
    entities = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(9))
    bomb = f'{before}<!DOCTYPE payload [<!ENTITY e0 "x">{entities}]>{XML.replace(WORDS, "&e9;")}'
    with pytest.raises(Invalid):
        read(bomb.encode(encoding))


def test_no_other_file_is_read(tmp_path):
    definitions = tmp_path / "feed.dtd"
    definitions.write_text('<!ENTITY word "private">')
    doctype = f'<!DOCTYPE payload SYSTEM "{definitions.as_uri()}">'
    assert descriptions(doctype + XML) == [WORDS]
    with pytest.raises(Invalid, match="not well-formed"):
        read(doctype + XML.replace(WORDS, "&word;"))
    with pytest.raises(Invalid, match="declares XML entities"):
        read(f'<!DOCTYPE payload [<!ENTITY word SYSTEM "{definitions.as_uri()}">]>{XML}')


@pytest.mark.parametrize("opening", ["", '{"features": [', publication().removesuffix("</payload>")])
def test_a_gzip_bomb_stops_at_the_limit_in_little_memory(opening):
    bomb = gzip.compress(opening.encode()) + gzip.compress(b" " * 1_000_000) * 2_000
    tracemalloc.start()
    try:
        with pytest.raises(TooLarge, match="5,000,000 bytes"):
            read(bomb, max_bytes=5_000_000)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("document", [XML, JSON], ids=["xml", "json"])
def test_one_record_cannot_fill_the_memory(monkeypatch, document):
    for module in (xml_stream, json_stream):
        monkeypatch.setattr(module, "MAX_RECORD_CHARS", 200_000)
    with pytest.raises(TooLarge, match="one record"):
        read(document.replace(WORDS, "x" * 1_000_000))


def test_records_come_before_the_file_is_read_to_its_end():
    situation = f"<situation>{record()}</situation>"
    feed = opened(publication().replace("</payload>", situation * 2_000))
    assert next(feed.records).id == "r"


def test_records_that_share_an_id_are_all_accounted_for():
    other = record(where=line("48 9 48.1 9"))
    found = read(publication(record(), other, record()))
    assert [(type(each), each.id) for each in found] == [(Reported, "r"), (Reported, "r~2"), (Skipped, "r")]


def test_a_missing_or_endless_id_becomes_a_stable_one():
    document = publication(record(name=""), record(name="é" * 500), record(name="é" * 501))
    ids = [each.id for each in read(document)]
    assert ids == [each.id for each in read(document)]
    assert len(set(ids)) == 3
    assert all(0 < len(each.encode()) <= MAX_ID_BYTES for each in ids)


def test_a_readers_own_failure_costs_one_record(monkeypatch):
    monkeypatch.setattr("chalicelib.traffic.feeds.own.record", lambda *_: 1 / 0)
    [skipped] = read(json.dumps({"features": [{"id": "7", "properties": {"category": "accident"}}]}))
    assert (skipped.id, skipped.reason.startswith(UNFORESEEN)) == ("7", True)


def test_a_description_keeps_its_joiners_and_loses_its_controls():
    spelt = "\u0645\u06cc\u200c\u0631\u0648\u062f \U0001f477\u200d\u2640"
    assert mapping.description(f"{spelt}\x00 \u202e\uffff\n") == spelt
