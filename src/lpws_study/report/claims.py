"""Each claim, what was measured, and the rule that turns the measurement into a verdict."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from lpws_study.labels import method_label, scenario_label
from lpws_study.report.results import NotRun, Results

# What was measured, in words, and whether the claim passes each of its tests.
Finding = tuple[str, Iterable[bool]]
Claims = dict[str, tuple[str, Callable[[Results], Finding]]]

_CV = ("glmnet_min", "glmnet_1se")
_RULES = ("lpws_asymptotic", "lpws_exact", "lpws_gaussian")


def judge(results: Results) -> pd.DataFrame:
    """Return a row for each claim: key, source, claim, finding and verdict."""
    rows = []
    for key, source, claim, test in _claims(results):
        try:
            finding, passes = test(results)
            verdict = _verdict(list(passes))
        except NotRun:
            finding, verdict = "The config leaves out what this needs.", "not run"
        rows.append((key, source, claim, finding, verdict))
    return pd.DataFrame(rows, columns=["key", "source", "claim", "finding", "verdict"])


def _verdict(passes: list[bool]) -> str:
    if not passes:
        return "not run"
    return "holds" if all(passes) else "holds in part" if any(passes) else "does not hold"


def _claims(results: Results) -> Iterator[tuple[str, str, str, Callable[[Results], Finding]]]:
    limit = results.criteria
    nominal = 1 - results.config["significance"]
    paper: Claims = {
        "converges": ("LPWS always converges.", _converges),
        "glmnet_fails": (
            f"glmnet fails about {limit['glmnet_failures']:.0%} of the time at scale 1.",
            _glmnet_fails,
        ),
        "glmnet_worsens": ("glmnet fails more often as the signal grows.", _glmnet_worsens),
        "near_truth": ("Both methods land near the true coefficients.", _near_truth),
        "smaller_error": ("LPWS has a smaller error than cross-validated glmnet.", _smaller_error),
        "pivotal": ("The level that λ must exceed does not depend on the rates.", _pivotal),
        "coverage_exact": (
            f"The exact rule gives P(λ ≥ cH) of at least {nominal:g}.",
            partial(_coverage, method="lpws_exact"),
        ),
        "coverage_asymptotic": (
            "So does the asymptotic rule. (Promised as n grows; tested at our sizes.)",
            partial(_coverage, method="lpws_asymptotic"),
        ),
        "coverage_gaussian": (
            "So does the Gaussian rule. (Promised as n grows; tested at our sizes.)",
            partial(_coverage, method="lpws_gaussian"),
        ),
        "l1_rate": (
            "The ℓ1 error is of order s√(log p / n).",
            partial(_slope, rate="l1_rate", error="median_l1_error"),
        ),
        "gap_rate": (
            "The gap in f is of order λ²s.",
            partial(_slope, rate="gap_rate", error="median_gap"),
        ),
        "cone": ("The error lies in the cone whenever λ > cH.", _cone),
        "condition": ("Theorem 3.1 can apply to the paper's own experiments.", _condition),
    }
    ours: Claims = {
        "error_ratio": (
            f"In figure 3's setting the error is at most {limit['error_ratio']:g} of lambda.min's.",
            _error_ratio,
        ),
        "beats_glmnet": ("The error is below both of glmnet's in every scenario.", _beats_glmnet),
        "few_false": (
            f"False selections average at most {limit['false_selections']:g} in every scenario.",
            _few_false,
        ),
        "quiet": (
            f"With no signal, at most {limit['false_alarms']:.0%} of runs select anything.",
            _quiet,
        ),
        "real_deviance": (
            f"On real data, held-out deviance is within {limit['deviance_ratio'] - 1:.0%} "
            "of lambda.min's.",
            _real_deviance,
        ),
        "real_noise": (
            f"On real data, at most {limit['noise_columns']:g} noise columns are kept on average.",
            _real_noise,
        ),
    }
    yield from ((key, "paper", *claim) for key, claim in paper.items())
    yield from ((key, "lpws", *claim) for key, claim in ours.items())


def _converges(results: Results) -> Finding:
    rows = results.rows("success_rates", method="lpws")
    converged, total = rows["converged"].sum(), rows["replicates"].sum()
    return f"{converged} of {total} fits converged.", [converged == total]


def _glmnet_calls(results: Results, scale: float) -> pd.DataFrame:
    rows = results.rows("success_rates", scale=scale).set_index("method")
    rows = rows[rows.index.str.startswith("glmnet")]
    return rows.assign(failed=1 - rows["converged"] / rows["replicates"])


def _failures(calls: pd.DataFrame) -> str:
    return _listed(calls["failed"], ".0%", lambda name: method_label(name).removeprefix("glmnet, "))


def _glmnet_fails(results: Results) -> Finding:
    calls = _glmnet_calls(results, 1)
    # The paper's share is itself a count of runs, so each interval is widened to compare two.
    claimed = results.criteria["glmnet_failures"]
    converged = 1 - calls["failed"]
    lower, upper = (converged + np.sqrt(2) * (calls[end] - converged) for end in ("lower", "upper"))
    return f"Failures: {_failures(calls)}.", (lower <= 1 - claimed) & (1 - claimed <= upper)


def _glmnet_worsens(results: Results) -> Finding:
    scales = results.rows("success_rates")["scale"]
    weakest, strongest = _glmnet_calls(results, scales.min()), _glmnet_calls(results, scales.max())
    finding = f"Failures at scale {scales.max():g}: {_failures(strongest)}."
    return finding, strongest["upper"] < weakest["lower"]


def _near_truth(results: Results) -> Finding:
    wide = results.rows("solutions").pivot(index="column", columns="method", values="coefficient")
    truth = wide.pop("truth")
    share = wide.sub(truth, axis="index").abs().sum(skipna=False) / truth.abs().sum()
    finding = f"ℓ1 error as a share of ‖β*‖₁: {_listed(share, '.0%', _short_label)}."
    return finding, share <= results.criteria["near_truth"]


def _smaller_error(results: Results) -> Finding:
    methods = [*_RULES, *_CV]
    medians = pd.Series(results.median_errors(*methods), index=methods)
    finding = f"Median ℓ1 error: {_listed(medians, '.2f', _short_label)}."
    return finding, medians[list(_RULES)] < medians[list(_CV)].min()


def _pivotal(results: Results) -> Finding:
    ours = results.rows("pivotality", method="score_weighted")["median"]
    theirs = results.rows("pivotality", method="score_likelihood")["median"]
    finding = (
        f"Over the scales, the quantile of H lies between {ours.min():.3f} and {ours.max():.3f}; "
        f"the likelihood score's runs from {theirs.min():.2f} to {theirs.max():.2f}."
    )
    return finding, [ours.max() / ours.min() <= results.criteria["pivotal_ratio"]]


def _coverage(results: Results, method: str) -> Finding:
    rows = results.rows("coverage", method=method).set_index("scenario")
    reached = rows["upper"] >= 1 - results.config["significance"]
    finding = (
        f"From {rows['coverage'].min():.3f} to {rows['coverage'].max():.3f}. "
        "The interval reaches the nominal level in "
        f"{reached.sum()} of {len(rows)} settings."
    )
    return finding, reached


def _slope(results: Results, rate: str, error: str) -> Finding:
    slopes = pd.Series(
        {
            method: np.polyfit(np.log(rows[rate]), np.log(rows[error]), 1)[0]
            for method, rows in results.rows("rate").groupby("method", sort=False)
            if rows[rate].nunique() > 1
        },
        dtype=float,
    )
    if slopes.empty:
        raise NotRun("a slope needs two points")
    labelled = slopes.rename(method_label).items()
    listed = ", ".join(f"{slope:.2f} at {str(label).lower()}" for label, slope in labelled)
    passes = (slopes - 1).abs() <= results.criteria["slope_margin"]
    return f"Log-log slope over the grid: {listed}.", passes


def _cone(results: Results) -> Finding:
    rows = results.rows("rate")
    total = rows[["covered", "covered_with_false", "cone_violations"]].sum().astype(int)
    finding = (
        f"{total['cone_violations']} violations in {total['covered']} such fits, of which "
        f"{total['covered_with_false']} had any error off the support."
    )
    return finding, [total["cone_violations"] == 0] * bool(total["covered"])


def _condition(results: Results) -> Finding:
    rows = results.rows("condition")
    finding = (
        f"Its condition on λs is ruled out in {rows['ruled_out'].sum()} of "
        f"{rows['replicates'].sum()} data sets, and for every c in "
        f"{rows['ruled_out_for_every_c'].sum()}."
    )
    # A setting passes if the bound leaves the condition open in most of its data sets.
    return finding, 2 * rows["ruled_out"] < rows["replicates"]


def _error_ratio(results: Results) -> Finding:
    ours, theirs = (
        results.rows("scenarios", scenario="figure3", method=method)["median_l1_error"].item()
        for method in ("lpws_default", "glmnet_min")
    )
    finding = f"Median ℓ1 error {ours:.2f} against {theirs:.2f}, a ratio of {ours / theirs:.2f}."
    return finding, [ours / theirs <= results.criteria["error_ratio"]]


def _beats_glmnet(results: Results) -> Finding:
    errors = results.paired("scenarios", "median_l1_error", "lpws_default", *_CV)
    ratio = errors["lpws_default"] / errors[list(_CV)].min(axis="columns")
    return f"Median error over the better glmnet's: {_range(ratio, '.2f')}.", ratio < 1


def _few_false(results: Results) -> Finding:
    false = _default(results, "scenarios", "mean_false")
    return f"Mean {_range(false, '.2f')}.", false <= results.criteria["false_selections"]


def _quiet(results: Results) -> Finding:
    share = _default(results, "no_signal", "share")
    return f"Share of runs: {_range(share, '.1%')}.", share <= results.criteria["false_alarms"]


def _real_deviance(results: Results) -> Finding:
    deviance = results.paired("real_data", "mean_deviance", "lpws_default", "glmnet_min")
    ratio = deviance["lpws_default"] / deviance["glmnet_min"]
    finding = f"{_listed(ratio - 1, '+.1%', scenario_label)}."
    return finding, ratio <= results.criteria["deviance_ratio"]


def _real_noise(results: Results) -> Finding:
    kept = _default(results, "real_data", "mean_false")
    return f"{_listed(kept, '.2f', scenario_label)}.", kept <= results.criteria["noise_columns"]


def _default(results: Results, experiment: str, column: str) -> pd.Series:
    return results.paired(experiment, column, "lpws_default")["lpws_default"]


def _short_label(method: str) -> str:
    return method_label(method).split(", ")[-1]


def _listed(values: pd.Series, spec: str, label: Callable[[str], str]) -> str:
    return ", ".join(f"{label(str(name))} {value:{spec}}" for name, value in values.items())


def _range(values: pd.Series, spec: str) -> str:
    worst = scenario_label(str(values.idxmax()))
    return f"from {values.min():{spec}} to {values.max():{spec}} ({worst})"
