"""What commands say while they work. It goes to standard error, so that their results can be piped."""

import sys
from collections.abc import Iterable, Iterator

import click

_COUNTED_STRIDE = 500


def say(line: str) -> None:
    click.echo(line, err=True)


def printable(text: str) -> str:
    """The text with spaces for control characters, so that input cannot steer the terminal."""
    return "".join(each if each.isprintable() else " " for each in text)


def with_bar[T](members: Iterable[T], label: str, length: int | None) -> Iterator[T]:
    """Yields the members, with a progress bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield from members
        return
    stride = max(1, length // 1_000) if length else 100
    with click.progressbar(
        members, length, label=label, show_pos=True, file=sys.stderr, update_min_steps=stride
    ) as bar:
        yield from bar


def with_count[T](members: Iterable[T], label: str) -> Iterator[T]:
    """Yields the members, with a running count on a terminal. The count is erased at the end."""
    if not sys.stderr.isatty():
        yield from members
        return
    shown = ""
    try:
        for number, member in enumerate(members, 1):
            if number % _COUNTED_STRIDE == 0:
                shown = f"{label}: {number:,}"
                click.echo(f"{shown}\r", nl=False, err=True)
            yield member
    finally:
        if shown:
            click.echo(f"{' ' * len(shown)}\r", nl=False, err=True)
