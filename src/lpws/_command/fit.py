"""`lpws fit`."""

import logging
import platform
import shlex
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, fields
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

import lpws
from lpws._command.console import Console
from lpws._command.inputs import about, read_options
from lpws._command.outputs import check_targets, write_together
from lpws._model.file import dumps
from lpws._model.model import Model, Term
from lpws._report.findings import Findings, Statistics, describe_terms
from lpws._report.page import render_page
from lpws._report.rootogram import count_bins
from lpws._report.spreadsheets import coefficients_csv
from lpws._report.terminal import render_summary
from lpws._tables.design import Design, encode
from lpws._tables.messages import InputError, printable, quote, quoted
from lpws._tables.read import read_table
from lpws._tables.sample import Roles, Sample, take_sample
from lpws._tables.table import ReadOptions
from lpws._tables.terms import term_name
from lpws._tables.variables import Category, Numeric

if TYPE_CHECKING:
    from lpws import LPWSRegressor

log = logging.getLogger(__name__)

NOT_CONVERGED = 3
ESTIMATOR_OPTIONS = (
    *("lam", "c", "significance", "penalty", "dispersion"),
    *("refit", "fit_intercept", "standardize", "solver", "random_state"),
)
_LARGE_FILE = 50e6
_OUTPUTS = ("coefficients.csv", "model.json", "report.html")
_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "pyarrow")


def run_fit(args: Namespace, argv: Sequence[str], console: Console) -> int:
    targets = [args.out / name for name in _OUTPUTS]
    check_targets(targets, [args.data])
    reading = read_options(args, args.categorical)
    options = {name: getattr(args, name) for name in ESTIMATOR_OPTIONS}
    with about(args.data):
        with _importing_estimator(args.data):
            sample = _load(args, reading, console)
            design = encode(sample, reading.memory_limit)
        n, p = design.X.shape
        console.stage(f"fitting {n:,} x {p:,}; the first ever fit also compiles")
        estimator = _fit(sample, design, options)

    console.stage("writing the report")
    selected = np.flatnonzero(estimator.coef_).tolist()
    model = Model(
        response=sample.response.name,
        exposure=None if sample.exposure is None else sample.exposure.name,
        na=reading.na,
        columns={v.name: v.levels if isinstance(v, Category) else None for v in sample.predictors},
        intercept=float(estimator.intercept_),
        terms=tuple(Term(design.factors(j), float(estimator.coef_[j])) for j in selected),
    )
    fitted = estimator.predict(design.X, exposure=_values(sample.exposure))
    findings = Findings(
        source=args.data.name,
        model=model,
        effects=describe_terms(model, sample, np.isin(selected, estimator.separated_).tolist()),
        statistics=_statistics(estimator, n, p),
        bins=count_bins(sample.response.values, fitted, _values(sample.weights)),
        left_out=sample.left_out,
        notices=tuple(console.notices),
        options=options,
        command=shlex.join(["lpws", *argv]),
        versions={"lpws": lpws.__version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    )
    provenance = {"command": findings.command, "versions": findings.versions, "options": options}
    texts = (
        coefficients_csv(model),
        dumps(model, provenance | asdict(findings.statistics)),
        render_page(findings),
    )
    write_together(dict(zip(targets, texts, strict=True)))

    console.stage("")
    print(render_summary(findings))
    print(f"\nWrote {', '.join(_OUTPUTS)} in {printable(str(args.out))}", flush=True)
    return 0 if findings.statistics.converged else NOT_CONVERGED


@contextmanager
def _importing_estimator(data: Path) -> Iterator[None]:
    """Import the estimator while a large file is read, since each takes seconds."""
    with ThreadPoolExecutor(1) as pool:
        if data.stat().st_size > _LARGE_FILE:
            # Arrow imports pandas on first use, and two threads must not both begin that.
            import_module("pandas")
            pool.submit(getattr, lpws, "LPWSRegressor")
        yield


def _load(args: Namespace, reading: ReadOptions, console: Console) -> Sample:
    roles = Roles(**{field.name: getattr(args, field.name) for field in fields(Roles)})
    console.stage("reading the table")
    table = read_table(args.data, reading, roles.names())
    console.stage("encoding the columns")
    sample = take_sample(table, roles, args.max_missing)
    # The cells, as text, outweigh the matrix that is about to be built.
    del table
    pa.default_memory_pool().release_unused()

    by_reason: dict[str, list[str]] = {}
    for column in sample.left_out:
        by_reason.setdefault(column.reason, []).append(column.name)
    for reason, names in by_reason.items():
        console.say(f"note: left out {quoted(names)}: {reason}.")
    if not sample.predictors:
        raise InputError(f"no column is left to predict {quote(sample.response.name)} from.")
    return sample


def _fit(sample: Sample, design: Design, options: dict[str, Any]) -> "LPWSRegressor":
    """Fit, and restate the estimator's warnings with the table's own names."""
    estimator = lpws.LPWSRegressor(keep=design.keep or None, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            estimator.fit(
                design.X,
                sample.response.values,
                sample_weight=_values(sample.weights),
                exposure=_values(sample.exposure),
            )
        except ValueError as error:
            raise InputError(f"the fit failed: {error}") from None
    for warning in caught:
        if issubclass(warning.category, lpws.ConvergenceWarning):
            log.warning(f"the fit did not converge, so its terms may be wrong: {warning.message}")
        elif not issubclass(warning.category, lpws.SeparationWarning):
            log.warning(str(warning.message))
    if separated := [term_name(design.factors(j)) for j in estimator.separated_]:
        log.warning(
            f"only zero counts occur with {quoted(separated)}. The data say that the rate there "
            "is low, but not how low, so do not quote such a rate ratio."
        )
    if redundant := [term_name(design.factors(j)) for j in design.keep if not estimator.coef_[j]]:
        log.warning(f"despite --keep, {quoted(redundant)} got no term: others say the same.")
    return estimator


def _statistics(estimator: "LPWSRegressor", rows: int, candidates: int) -> Statistics:
    def finite(value: float) -> float | None:
        return float(value) if np.isfinite(value) else None

    return Statistics(
        rows=rows,
        candidates=candidates,
        lam=float(estimator.lam_),
        dispersion=finite(estimator.dispersion_),
        deviance_explained=finite(estimator.deviance_explained_),
        converged=bool(estimator.converged_),
        kkt=finite(estimator.kkt_),
    )


def _values(variable: Numeric | None) -> np.ndarray | None:
    return None if variable is None else variable.values
