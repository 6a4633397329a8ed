"""A screen beside loops of Cox fits and beside matrix products; and one that is too large for the memory."""

import multiprocessing
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import drcox
import numpy as np
import pyarrow as pa
from drcox.data.survival_data import rows_of
from drcox.screening.null_fit import null_fit
from pyarrow.parquet import ParquetWriter

from benches import screen_designs
from benches.peers import lifelines, r
from benches.speed.measure import THREADS, Rows, duration, faster, grows, memory, peak_megabytes, race

EXPOSURES, SUBJECTS = 20_000, 100_000
_BLOCK, _ROW_GROUP = 250, 10_000
# So many fits stand for a peer's whole loop.
_LIFELINES_FITS = 50


def _screened(bank: screen_designs.Bank, exposures: Any, estimator: Any = None, refit: int = 0) -> drcox.Screen:
    return drcox.screen(bank.data, exposures, estimator, refit=refit, n_jobs=THREADS, progress=False)


def _by_products(
    exposures: np.ndarray, design: np.ndarray, residual: np.ndarray, expected: np.ndarray, in_the_tails: Any
) -> None:
    """The scores by BLAS, with no checks and no missing values. Only those in the tails go on to the saddlepoint."""
    weighted = design * expected[:, None]
    centred = design @ np.linalg.solve(design.T @ weighted, weighted.T @ exposures)
    np.subtract(exposures, centred, out=centred)
    z = residual @ centred / np.sqrt(residual**2 @ np.square(centred, out=centred))
    in_the_tails(exposures.take(np.flatnonzero(np.abs(z) > 1.5), axis=1))


def screen() -> Rows:
    bank, narrow = screen_designs.plain(np.random.default_rng(0), screen_designs.normal, EXPOSURES)
    genes, work = narrow.astype(float), "20,000 exposures on 1,000 subjects"
    frame = bank.people[["days", "died", "age", "smoker"]].rename(columns={"days": "time", "died": "event"})
    loop = partial(lifelines.each_exposure, frame, genes[:, :_LIFELINES_FITS])
    jobs = [partial(_screened, bank, genes, *settings) for settings in ((), (drcox.MPLE(),), (None, 10))]
    (ours, ordinary, refitted, theirs), found = race(*jobs, loop, rounds=5)
    inflation = f"inflation {found[0].inflation:.2f}"
    agreement = np.corrcoef(found[1].table["coef"][:_LIFELINES_FITS], found[3])[0, 1]
    theirs *= EXPOSURES / _LIFELINES_FITS
    yield faster(f"default, {work}", ours, "a loop of lifelines", theirs, inflation)
    if r.has("survival"):
        yield faster(f"default, {work}", ours, "a loop of coxph.fit", r.each_exposure(frame, genes), inflation)
    yield faster(f"MPLE, {work}", ordinary, "a loop of lifelines", theirs, f"correlation with its β {agreement:.4f}")
    yield grows("default, with 10 full fits", refitted, "none", ours, "")

    yield _beside_blas(bank, genes)


def _beside_blas(bank: screen_designs.Bank, genes: np.ndarray) -> list[str]:
    rows = rows_of(bank.data)
    null, design = null_fit(drcox.MPLE(), rows, False), np.column_stack([np.ones(len(rows)), *rows.covariates[1:]])
    genes, in_order = genes[rows.position], np.arange(len(rows))

    def in_the_core(exposures: np.ndarray) -> Any:
        return null.tests.test(exposures, in_order)

    # Martingale residuals under a constant hazard, from the adjusters' own fit.
    expected = rows.time * np.exp(null.fit.coef @ rows.linear_terms)
    expected *= rows.has_event.sum() / expected.sum()
    # BLAS's threads go on spinning after a product, so the two do not take turns.
    (core,), _ = race(partial(in_the_core, genes), rounds=9)
    (blas,), _ = race(partial(_by_products, genes, design, rows.has_event - expected, expected, in_the_core), rounds=9)
    return faster("the score tests alone", core, "by BLAS, with the core's saddlepoint", blas, "")


def _genotypes(subjects: int, exposures: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(3, size=(subjects, exposures), dtype=np.int8)


def _blocks(subjects: int, exposures: int) -> Iterator[np.ndarray]:
    """Windows of one matrix, so that drawing them takes no time."""
    values = np.random.default_rng(0).standard_normal((subjects + exposures // _BLOCK, _BLOCK), np.float32)
    return (values[first : first + subjects] for first in range(exposures // _BLOCK))


def _write_map(path: Path) -> None:
    matrix = np.lib.format.open_memmap(path, "w+", np.int8, (SUBJECTS, EXPOSURES))
    for first in range(0, SUBJECTS, _ROW_GROUP):
        matrix[first : first + _ROW_GROUP] = _genotypes(_ROW_GROUP, EXPOSURES, first)
    matrix.flush()


def _write_parquet(path: Path) -> None:
    schema = pa.schema([(f"snp{place}", pa.int8()) for place in range(EXPOSURES)])
    with ParquetWriter(path, schema) as writer:
        for first in range(0, SUBJECTS, _ROW_GROUP):
            writer.write_table(pa.table(list(_genotypes(EXPOSURES, _ROW_GROUP, first)), schema=schema))


def _timed_alone(subjects: int, source: Callable[[], Any]) -> tuple[float, float, str]:
    warnings.simplefilter("ignore", drcox.DrcoxWarning)
    random = np.random.default_rng(1)
    bank = screen_designs.followed(random, screen_designs.patients(random, subjects))
    (seconds,), (found,) = race(lambda: _screened(bank, source()), rounds=1)
    return seconds, peak_megabytes(), f"inflation {found.inflation:.2f}"


def _in_fresh_process(subjects: int, source: Callable[[], Any]) -> tuple[float, float, str]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_timed_alone, (subjects, source))


def large_screen() -> Rows:
    work = "100,000 subjects × 20,000 exposures"
    whole, peak, found = _in_fresh_process(SUBJECTS, partial(_blocks, SUBJECTS, EXPOSURES))
    for base, shape in {"a quarter of the subjects": (25_000, EXPOSURES), "of the exposures": (SUBJECTS, 5000)}.items():
        quarter = _in_fresh_process(shape[0], partial(_blocks, *shape))[0]
        yield grows(f"{work}, float32 blocks", whole, base, quarter, found)
    yield memory(f"{work}, float32 blocks", peak)
    with tempfile.TemporaryDirectory() as folder:
        _write_map(mapped := Path(folder, "genotypes.npy"))
        _write_parquet(parquet := Path(folder, "genotypes.parquet"))
        sources = {"an int8 memory map": partial(np.load, mapped, "r"), "int8 Parquet": partial(Path, parquet)}
        for name, source in sources.items():
            seconds, peak, found = _in_fresh_process(SUBJECTS, source)
            yield [f"{work}, {name}", duration(seconds), "", "", found]
            yield memory(f"{work}, {name}", peak)
