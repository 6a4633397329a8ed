"""Printing results as the Markdown that the docs hold."""

from collections.abc import Iterable, Sequence
from pathlib import Path

RUNS = Path(__file__).parent / "runs"
IMAGES = Path(__file__).parent.parent / "docs" / "images"


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(f'{cell:.3f}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)
