"""``LPWSRegressor``: scikit-learn's conventions around the selection and the refit."""

import warnings
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from lpws._core.arrays import Floats, Indices, Matrix, Seed
from lpws._core.checks import as_vector, as_weights, check_between, check_choice
from lpws._core.design import as_design
from lpws._core.levels import N_DRAWS, asymptotic_quantile, simulated_quantile
from lpws._core.problem import Problem
from lpws._core.solve import SOLVERS, require_a_count
from lpws._estimator import inputs
from lpws._estimator.columns import Standardised, standardise
from lpws._estimator.dispersion import pearson_shares
from lpws._estimator.finish import finish
from lpws._estimator.likelihood import deviance_explained, poisson_mean
from lpws._estimator.selection import MAX_ROUNDS, Options, select
from lpws._estimator.summary import Summary
from lpws._exceptions import ConvergenceWarning, SeparationWarning

_SPARSE_FORMATS = ("csc", "csr")


class LPWSRegressor(RegressorMixin, BaseEstimator):
    """Sparse Poisson regression with a penalty that is set in advance, not cross-validated.

    The defaults extend Jia, Xie and Xu's penalised weighted score estimator (arXiv:1703.03965) to
    real counts. Theirs is ``penalty="l1", dispersion="poisson", refit=False,
    fit_intercept=False, c=2``.

    Parameters
    ----------
    lam : {"asymptotic", "gaussian"} or float
        A rule of :func:`penalty_level`, or λ itself.
    c : float
        The rule's multiplier. A larger one selects less.
    significance : float
        The rule's allowance for the chance of selecting a column that has no effect.
    penalty : {"mcp", "l1"}
        The minimax concave penalty, which leaves clear effects unshrunk, or the lasso's.
    dispersion : {"robust", "poisson"}
        Whether to raise each column's penalty to match the noise in the residuals.
    refit : bool
        Whether to report the Poisson likelihood's estimates for the selected columns.
    keep : list of names or positions, or boolean mask, optional
        Columns that are always in the model, without a penalty.
    fit_intercept : bool
        Whether to fit an unpenalised intercept.
    standardize : bool
        Whether the penalty is on columns scaled to variance 1, or to mean square 1 if there is no
        intercept. The coefficients are in the units of X either way.
    solver : {"newton", "owlqn"}
        As in :func:`solve`.
    random_state : int, Generator or None
        For the "gaussian" rule. Nothing else is random.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features_in_,)
        The change in the log rate per unit of each column: 0 if it was not selected.
    intercept_ : float
        The log rate, per unit of exposure, where every column is 0.
    lam_ : float
        The penalty level, before the columns' loadings.
    dispersion_ : float
        Pearson's estimate of the variance over the mean.
    deviance_explained_ : float
        D² on the training data.
    converged_ : bool
        Whether the selection settled, its last fit is certified, and the refit converged.
    kkt_ : float
        The relative KKT residual of that last penalised fit.
    n_iter_ : int
        The rounds of selection.
    separated_ : ndarray of int
        The columns in the model whose coefficients the data do not bound.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had names.

    Examples
    --------
    >>> import numpy as np, lpws
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 1000))
    >>> y = rng.negative_binomial(5, 1 / (1 + np.exp(X[:, 3] - 0.4 * X[:, 7])))
    >>> model = lpws.LPWSRegressor().fit(X, y)
    >>> list(model.summary().terms.index)
    ['(intercept)', 'x3', 'x7']
    """

    def __init__(
        self,
        lam: Literal["asymptotic", "gaussian"] | float = "asymptotic",
        *,
        c: float = 1.1,
        significance: float = 0.05,
        penalty: Literal["mcp", "l1"] = "mcp",
        dispersion: Literal["robust", "poisson"] = "robust",
        refit: bool = True,
        keep: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        solver: Literal["newton", "owlqn"] = "newton",
        random_state: Seed = None,
    ) -> None:
        self.lam = lam
        self.c = c
        self.significance = significance
        self.penalty = penalty
        self.dispersion = dispersion
        self.refit = refit
        self.keep = keep
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.solver = solver
        self.random_state = random_state

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Select columns and estimate their effects.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
            Numbers, in any units.
        y : array of shape (n,)
            Counts.
        sample_weight : array of shape (n,), optional
            Frequency weights: a weight of 3 is the same as three copies of the row.
        exposure : array of shape (n,), optional
            The time or population at risk, to which the expected count is proportional.
        """
        self._check_parameters()
        if y is None:
            raise ValueError("LPWSRegressor requires y to be passed, but the target y is None")
        inputs.require_numeric_columns(X)
        X = validate_data(self, X, accept_sparse=_SPARSE_FORMATS, ensure_all_finite=False)
        raw = as_design(X)
        n, p = raw.shape
        y = as_vector("y", column_or_1d(y, warn=True), n)
        exposure = inputs.as_exposure(exposure, n)
        weight = inputs.frequency_weights(sample_weight, y, exposure)
        kept = inputs.kept_columns(self.keep, p, getattr(self, "feature_names_in_", None))

        centre = bool(self.fit_intercept)
        columns = standardise(
            raw, weight / weight.sum(), kept, centre=centre, prefer_wide=not self.standardize
        )
        design = columns.design
        offset = np.log(np.where(exposure > 0, exposure, exposure.max()))
        problem = Problem(design, y, weight, offset, centre)
        require_a_count(problem)
        self.lam_ = self._level(columns, weight, np.flatnonzero(columns.usable & ~kept))
        lam = np.where(kept, 0.0, self.lam_ / (1.0 if self.standardize else design.scale))
        options = Options(self.dispersion == "robust", self.penalty == "mcp", self.solver)
        selection = select(problem, columns, lam, options)
        support = np.flatnonzero((selection.solution.coef != 0) | (columns.usable & (lam == 0)))
        model = finish(problem, selection, support, refit=self.refit)

        mean, n_parameters = poisson_mean(model.eta), int(np.count_nonzero(model.coef)) + centre
        self.coef_ = model.coef / design.scale
        self.intercept_ = float(model.intercept - design.shift @ self.coef_)
        self.dispersion_ = float(pearson_shares(y, mean, weight, n_parameters).sum())
        self.deviance_explained_ = deviance_explained(y, mean, weight, exposure)
        self.kkt_, self.n_iter_ = selection.solution.kkt, selection.n_rounds
        self.separated_, self._kept = model.separated, kept
        self._report(
            {
                f"the selection still changed after {MAX_ROUNDS} rounds": selection.settled,
                f"the relative KKT residual is {self.kkt_:.1e}": selection.solution.converged,
                "the refit on the selected columns did not converge": model.converged,
            }
        )
        return self

    def predict(self, X: Matrix, exposure: ArrayLike | None = None) -> Floats:
        """Return the expected counts, or without ``exposure`` the rates per unit of it."""
        check_is_fitted(self)
        inputs.require_numeric_columns(X)
        design = as_design(validate_data(self, X, accept_sparse=_SPARSE_FORMATS, reset=False))
        rate = np.exp(design.dot(self.coef_) + self.intercept_)
        return rate * inputs.as_exposure(exposure, len(rate))

    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Return D²: the share of the Poisson deviance explained, beyond one common rate."""
        mean = self.predict(X, exposure)
        n = len(mean)
        y = as_vector("y", column_or_1d(y, warn=True), n)
        weight = as_weights(sample_weight, n)
        return deviance_explained(y, mean, weight, inputs.as_exposure(exposure, n))

    def summary(self) -> Summary:
        """Return the selected terms with their rate ratios, and the figures of the fit."""
        check_is_fitted(self)
        shown = np.flatnonzero((self.coef_ != 0) | self._kept).tolist()
        rows = [("(intercept)", self.intercept_, "")] if self.fit_intercept else []
        rows += [(self._name(j), self.coef_[j], self._note(j)) for j in shown]
        terms = pd.DataFrame(rows, columns=["term", "coefficient", "note"]).set_index("term")
        with np.errstate(over="ignore"):
            terms.insert(1, "rate_ratio", np.exp(terms["coefficient"].astype(float)))
        return Summary(
            terms,
            int(np.count_nonzero(self.coef_)),
            self.n_features_in_,
            self.lam_,
            self.dispersion_,
            self.deviance_explained_,
            self.kkt_,
            self.converged_,
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.positive_only = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _check_parameters(self) -> None:
        if isinstance(self.lam, str):
            check_choice("lam, unless it is a number,", self.lam, ("asymptotic", "gaussian"))
        elif np.ndim(self.lam) or self.lam != 0:
            check_between("lam, unless it is 0 or a rule,", self.lam, 0)
        check_between("c", self.c, 0)
        check_between("significance", self.significance, 0, 1)
        check_choice("penalty", self.penalty, ("mcp", "l1"))
        check_choice("dispersion", self.dispersion, ("robust", "poisson"))
        check_choice("solver", self.solver, SOLVERS)
        for name in ("refit", "fit_intercept", "standardize"):
            check_choice(name, getattr(self, name), (True, False))

    def _level(self, columns: Standardised, weight: Floats, candidates: Indices) -> float:
        if not isinstance(self.lam, str):
            return float(self.lam)
        n = weight.sum()
        if self.lam == "asymptotic" or not len(candidates):
            return self.c * asymptotic_quantile(n, max(len(candidates), 1), self.significance)
        rng = np.random.default_rng(self.random_state)

        def residuals(size: int) -> Floats:
            draws = rng.standard_normal((size, len(weight))) * np.sqrt(weight) / n
            return draws - self.fit_intercept * np.outer(draws.sum(axis=1), weight / n)

        n_draws = max(N_DRAWS, int(10 / self.significance))
        block = columns.design.take(candidates)
        return self.c * simulated_quantile(block, residuals, self.significance, n_draws)

    def _report(self, checks: dict[str, bool]) -> None:
        """Set ``converged_`` from the checks, each under the words for its failure, and warn."""
        self.converged_ = all(checks.values())
        if not self.converged_:
            failures = "; ".join(words for words, passed in checks.items() if not passed)
            advice = "Look for extreme counts or nearly collinear kept columns, or raise c."
            warnings.warn(f"{failures}. {advice}", ConvergenceWarning, stacklevel=3)
        if len(self.separated_):
            names = ", ".join(self._name(j) for j in self.separated_[:10])
            warnings.warn(
                f"{names}{', ...' if len(self.separated_) > 10 else ''}: these columns single out "
                f"rows whose counts are all zero. Their coefficients are kept finite, but the data "
                f"show only that the rate there is low, not how low. Consider merging such a "
                f"category with another.",
                SeparationWarning,
                stacklevel=3,
            )

    def _name(self, j: int) -> str:
        return str(self.feature_names_in_[j]) if hasattr(self, "feature_names_in_") else f"x{j}"

    def _note(self, j: int) -> str:
        if j in self.separated_:
            return "separates zero counts"
        if self._kept[j]:
            return "kept" if self.coef_[j] else "kept, but redundant"
        return ""
