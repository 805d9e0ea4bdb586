"""`waypost import` and `waypost export`: their options, progress and messages."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

from chalicelib.bulk.resource_types import KINDS, ResourceType
from chalicelib.client import remote
from chalicelib.client.remote import Remote
from chalicelib.client.terminal import printable, say, with_bar
from chalicelib.errors import Invalid

if TYPE_CHECKING:
    from chalicelib.bulk.loading import Report

SOME_ROWS_REFUSED = 3

_KIND = click.Choice(list(KINDS), case_sensitive=False)


@click.command("import")
@click.argument("file", type=click.File("rb"))
@click.option("--as", "kind_name", type=_KIND, required=True, help="What the rows are.")
@click.option("--dry-run", is_flag=True, help="Check every row and say what would change, but write nothing.")
@click.option("--encoding", metavar="NAME", help="Of a text file that is not Unicode, such as cp1250.")
@click.option(
    "--sheet", "--layer", "sheet", metavar="NAME",
    help="The sheet, layer, KML folder or file in a zip to read, if there are several.",
)  # fmt: skip
@click.option(
    "--crs", metavar="CODE", help="The coordinates' system if the file names none, such as EPSG:3067."
)
@click.option(
    "--id-column", metavar="NAME", help="The column that holds each row's id, if it is not called id."
)
@click.option(
    "--column", "columns", metavar="FIELD=HEADING", multiple=True,
    help="What a column holds, such as latitude=GPS_N. attribute=HEADING keeps one as it is. Repeatable.",
)  # fmt: skip
@click.option(
    "--overwrite", is_flag=True, help="Update what a row resembles, even if it is from another list."
)
@click.option("--keep-both", is_flag=True, help="Create a row that resembles something from another list.")
@remote.options
def import_file(
    file: BinaryIO,
    kind_name: str,
    dry_run: bool,
    encoding: str | None,
    sheet: str | None,
    crs: str | None,
    id_column: str | None,
    url: str,
    key: str | None,
    columns: tuple[str, ...] = (),
    overwrite: bool = False,
    keep_both: bool = False,
) -> None:
    """Load sites or locations from a table or a map file.

    It reads CSV, xlsx, GeoJSON, KML, KMZ, GPX, GeoPackage and Shapefile, also in a zip.

    A table needs a header row: such as name, latitude and longitude; or wkt; or for sites street, postcode
    and city. Other columns are kept as attributes.

    Running it again writes only what has changed. FILE may be - for standard input.

    Exits with 0 if every row is loaded, 3 if some are refused, and 1 if the file or the service fails.
    """
    from chalicelib.bulk import loading, summary
    from chalicelib.bulk.columns import Naming, read_choices
    from chalicelib.bulk.matching import OnClash
    from chalicelib.bulk.reading import read_rows
    from chalicelib.bulk.resource_client import ResourceClient
    from chalicelib.geo.crs import to_wgs84

    if overwrite and keep_both:
        raise Invalid("--overwrite", "cannot go with --keep-both")
    on_clash = OnClash.OVERWRITE if overwrite else OnClash.KEEP_BOTH if keep_both else OnClash.REFUSE
    kind, report = KINDS[kind_name], loading.Report()
    service = ResourceClient(Remote(url, key), kind)
    if crs is not None:
        to_wgs84(crs, [], "--crs")
    naming = Naming(kind, id_column, read_choices(columns, kind))
    rows = read_rows(file, naming, report.note, encoding=encoding, sheet=sheet)
    contents = loading.read_contents(with_bar(rows, "Reading", len(rows)), kind, crs, report)
    if id_column and contents.entries and not any(entry.id for entry in contents.entries):
        raise Invalid("--id-column", f"no row has a value under {id_column!r}")
    file_name = Path(getattr(file, "name", "-")).stem
    steps = loading.plan(contents, service, file_name, report, layer=sheet, on_clash=on_clash)
    for line in summary.columns_taken(rows):
        say(printable(line))
    try:
        shown = with_bar(steps, "Checking" if dry_run else "Loading", len(steps))
        loading.load(shown, contents.governed, service, report, dry_run=dry_run)
    finally:
        _print(report, kind, dry_run)  # also of a run that was cut short
    if report.faults:
        sys.exit(SOME_ROWS_REFUSED)


@click.command()
@click.option("--as", "kind_name", type=_KIND, default="sites", show_default=True, help="What to export.")
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, allow_dash=True, readable=False, path_type=Path),
    help="The file to write. By default, standard output.",
)  # fmt: skip
@click.option(
    "--format", "format_name", type=click.Choice(["geojson", "csv"], case_sensitive=False),
    help="By default csv if the file's name ends in .csv, and otherwise geojson.",
)  # fmt: skip
@remote.options
def export(kind_name: str, output: Path | None, format_name: str | None, url: str, key: str | None) -> None:
    """Write all sites or locations as GeoJSON or CSV.

    Importing the file gives the same resources.
    """
    from chalicelib.bulk.output import whole
    from chalicelib.bulk.resource_client import ResourceClient
    from chalicelib.bulk.writing import write_csv, write_geojson

    output = None if str(output) == "-" else output
    suffix = output.suffix.lower() if output else ""
    if suffix in (".xlsx", ".xls") and not format_name:
        raise Invalid("--output", "workbooks are not written. Name a .csv file, which a spreadsheet opens")
    write = write_csv if (format_name or suffix[1:]) == "csv" else write_geojson
    service = ResourceClient(Remote(url, key), kind := KINDS[kind_name])
    with whole(output) as file:
        items = with_bar(service.items(), "Exporting", service.count())
        count = write(items, kind, service.location_geometry, file)
    say(f"Exported {count:,} {kind.noun}{'s' * (count != 1)}{f' to {output}' if output else ''}")


def _print(report: "Report", kind: ResourceType, dry_run: bool) -> None:
    from chalicelib.bulk.summary import shortfalls, some

    for line in shortfalls(report.shortfalls, kind):
        say(line)
    faults = sorted(report.faults.items(), key=lambda fault: int(fault[0].split()[1]))
    notes = [f"Note: {note}" for note in report.notes]
    notes += [f"Warning: {some(labels)}: {warning}" for warning, labels in report.warnings.items()]
    for line in (*notes, *(f"{row}: {why}" for row, why in faults)):
        say(printable(line))
    counts = [f"{report.counts[name]:,} {name}" for name in ("created", "updated", "unchanged")]
    counts += [f"{report.counts['repeated']:,} repeated"] * bool(report.counts["repeated"])
    summary = f"{kind.noun.title()}s: {', '.join(counts)}, {len(faults):,} refused"
    click.echo(f"Dry run, nothing written. {summary}" if dry_run else summary)
