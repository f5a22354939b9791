"""solve gives the minimiser: against a conic solver, closed forms and its own certificate."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import lpws

both_solvers = pytest.mark.parametrize("solver", ["newton", "owlqn"])


@both_solvers
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("with_offset", [False, True])
@pytest.mark.parametrize("with_weights", [False, True])
def test_agrees_with_a_conic_solver(simulate, solver, fit_intercept, with_offset, with_weights):
    X, y, _ = simulate(n=60, p=12, intercept=0.5)
    rng = np.random.default_rng(1)
    offset = rng.normal(size=60) * 0.5 * with_offset
    weight = rng.integers(0, 4, 60) if with_weights else np.ones(60)
    lam = np.append(0.0, rng.uniform(0.02, 0.15, 11))

    coef, intercept = cp.Variable(12), cp.Variable()
    eta = X @ coef + offset + fit_intercept * intercept
    loss = weight @ (cp.multiply(y, cp.exp(-eta / 2)) + cp.exp(eta / 2)) / weight.sum()
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    cp.Problem(cp.Minimize(loss + lam @ cp.abs(coef))).solve(solver=cp.CLARABEL, **tight)

    fit = lpws.solve(
        X, y, lam, fit_intercept=fit_intercept, offset=offset, sample_weight=weight, solver=solver
    )
    assert 1 < np.count_nonzero(fit.coef) < 12
    assert_allclose(fit.coef, coef.value, atol=5e-5)
    assert fit.intercept == pytest.approx(intercept.value if fit_intercept else 0, abs=5e-5)


@given(
    seed=st.integers(0, 2**31),
    n=st.integers(2, 60),
    p=st.integers(1, 80),
    level=st.floats(0.01, 0.5),
    fit_intercept=st.booleans(),
)
def test_solvers_and_formats_agree(kkt, seed, n, p, level, fit_intercept):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) * (rng.random((n, p)) < 0.5)
    y = rng.poisson(np.exp(X[:, 0])) + (np.arange(n) == 0)
    lam = level * rng.uniform(0.5, 2, p)
    extras = {
        "fit_intercept": fit_intercept,
        "offset": rng.normal(size=n),
        "sample_weight": rng.uniform(0.1, 3, n),
    }
    fits = [lpws.solve(X, y, lam, solver="owlqn", tol=1e-8, **extras)] + [
        lpws.solve(form(X), y, lam, tol=1e-8, **extras)
        for form in (np.asarray, np.asfortranarray, sparse.csc_array, sparse.csr_matrix)
    ]
    for fit in fits:
        assert fit.kkt == pytest.approx(kkt(X, y, lam, fit, **extras), abs=1e-11)
        assert_allclose(fit.coef, fits[0].coef, atol=1e-4)


@pytest.mark.parametrize("scale", [0.1, 0.2, 0.5, 1, 1.5, 2, 3])
def test_newton_certifies_a_hundred_problems_of_figure_1(simulate, kkt, scale):
    for seed in range(100):
        X, y, _ = simulate(500, 20, 5, scale, seed)
        lam = lpws.penalty_level(X, c=2)
        fit = lpws.solve(X, y, lam)
        assert fit.converged
        # Beyond 1e16 the rounding of η in float64 is itself a share of the tolerance.
        assert kkt(X, y, lam, fit) <= (1.1e-6 if y.max() < 1e16 else 1e-5)


def test_owlqn_certifies_counts_beyond_1e13(simulate):
    problems = [simulate(500, 20, 5, 3, seed) for seed in range(60)]
    hard = [(X, y) for X, y, _ in problems if y.max() > 1e13]
    assert len(hard) >= 3
    assert all(lpws.solve(X, y, 0.135, solver="owlqn").converged for X, y in hard)


@both_solvers
@pytest.mark.parametrize("count", [0, 1, 9, 1e15])
def test_one_row_and_one_column_have_a_closed_form(solver, count):
    # (t − y/t)/2 = ∓λ is a quadratic in t = exp(β/2).
    lam = 0.25
    pull = -lam * np.sign(count - 1)
    t = pull + np.sqrt(pull**2 + count) if count != 1 else 1.0
    fit = lpws.solve([[1.0]], [count], lam, solver=solver)
    assert fit.coef[0] == pytest.approx(2 * np.log(t), abs=1e-5)


@both_solvers
@pytest.mark.parametrize("lam", [10, 1e12])
def test_a_large_lambda_leaves_only_the_unpenalised_terms_and_solves_those(simulate, solver, lam):
    X, y, _ = simulate()
    X[:, 0] = X[:, 0] > 0
    fit = lpws.solve(X, y, np.append(0, np.full(29, lam)), fit_intercept=True, solver=solver)
    low, high = y[X[:, 0] == 0].mean(), y[X[:, 0] == 1].mean()
    assert not fit.coef[1:].any()
    assert_allclose([fit.intercept, fit.coef[0]], np.log([low, high / low]), atol=1e-5)


@both_solvers
def test_nothing_enters_just_above_the_largest_useful_lambda(simulate, solver):
    X, y, _ = simulate()
    largest = np.abs(X.T @ (1 - y)).max() / (2 * len(y))
    assert not lpws.solve(X, y, 1.0001 * largest, solver=solver).coef.any()
    assert np.count_nonzero(lpws.solve(X, y, 0.9999 * largest, solver=solver).coef) == 1


@both_solvers
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_columns_of_zeros_get_zero(simulate, solver, form):
    X, y, _ = simulate()
    padded = form(np.hstack([np.zeros((120, 2)), X]))
    fit = lpws.solve(padded, y, np.append([0, 0.05], np.full(30, 0.05)), solver=solver)
    assert_allclose(fit.coef, np.append([0, 0], lpws.solve(X, y, 0.05).coef), atol=1e-5)
    assert not lpws.solve(form(0 * X), y, 0.05, fit_intercept=True, solver=solver).coef.any()


@both_solvers
def test_counts_near_1e15_in_every_row(simulate, solver):
    X, y, coef = simulate(n=2000, scale=0.2, intercept=np.log(1e15))
    fit = lpws.solve(X, y, lpws.penalty_level(X), fit_intercept=True, solver=solver)
    assert_allclose(fit.coef, coef, atol=2e-8)
    assert fit.intercept == pytest.approx(np.log(1e15), abs=1e-8)


@both_solvers
def test_all_zero_counts_without_an_intercept_have_an_answer(simulate, kkt, solver):
    X = np.abs(simulate()[0])
    fit = lpws.solve(X, np.zeros(120), 0.05, solver=solver)
    assert kkt(X, np.zeros(120), 0.05, fit) < 1e-6


@both_solvers
def test_a_warm_start_gives_the_same_answer_in_fewer_steps(simulate, solver):
    X, y, _ = simulate()
    cold = lpws.solve(X, y, 0.05, fit_intercept=True, solver=solver)
    warm = lpws.solve(X, y, 0.05, fit_intercept=True, solver=solver, warm_start=cold)
    far = lpws.solve(X, y, 0.05, fit_intercept=True, solver=solver, warm_start=np.full(30, 2.0))
    assert warm.n_iter < cold.n_iter / 2
    assert_allclose([warm.coef, far.coef], [cold.coef, cold.coef], atol=1e-5)


@both_solvers
def test_a_missed_certificate_warns(simulate, solver):
    X, y, _ = simulate(n=40, p=6)
    with pytest.warns(lpws.ConvergenceWarning, match="relative KKT residual"):
        fit = lpws.solve(X, y, 0.02, solver=solver, tol=1e-30)
    assert not fit.converged
    assert 1e-30 < fit.kkt < 1e-8


@pytest.mark.parametrize("gap", [0, 1e-7, 1e-4, 1e-2])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_hundreds_of_active_near_duplicates(kkt, form, gap):
    rng = np.random.default_rng(0)
    half = rng.standard_normal((900, 500)) * (rng.random((900, 500)) < 0.2)
    X = np.hstack([half, half * (1 + gap * rng.standard_normal(half.shape))])
    y = rng.poisson(np.exp(1 + half @ rng.normal(0, 0.08, 500)))
    fit = lpws.solve(form(X), y, 0.004, fit_intercept=True)
    assert np.count_nonzero(fit.coef) > 300
    assert fit.n_iter < 60
    assert kkt(X, y, 0.004, fit, fit_intercept=True) < 1.1e-6


def test_as_many_active_columns_as_rows(simulate, kkt):
    X, y, _ = simulate(n=80, p=400, intercept=3)
    fit = lpws.solve(X, y, 1e-4)
    assert np.count_nonzero(fit.coef) >= 79
    assert kkt(X, y, 1e-4, fit) < 1.1e-6


def test_skipped_passes_hide_no_violator(simulate, kkt):
    for seed in range(10):
        X, y, _ = simulate(300, 4000, 10, seed=seed)
        lam = lpws.penalty_level(X)
        assert kkt(X, y, lam, lpws.solve(X, y, lam)) < 1.1e-6


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_glance_at_some_rows_changes_no_answer(simulate, kkt, dtype):
    # Only a large X in row order is glanced at.
    X, y, _ = simulate(601, 4000, 10, intercept=1)
    X, lam = X.astype(dtype), lpws.penalty_level(X)
    fit = lpws.solve(X, y, lam, fit_intercept=True)
    whole = lpws.solve(np.asfortranarray(X), y, lam, fit_intercept=True)
    assert kkt(X, y, lam, fit, fit_intercept=True) < 1.1e-6
    assert_allclose(fit.coef, whole.coef, atol=1e-5)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("pick", [np.argmax, np.argmin])
def test_a_bad_value_is_named_whether_or_not_a_glance_meets_it(simulate, bad, pick):
    X, y, coef = simulate(601, 4000, 10)
    row, column = pick(np.abs(y - 1)), np.abs(coef).argmax()
    X[row, column] = bad
    with pytest.raises(ValueError, match=rf"X\[{row}, {column}\]"):
        lpws.solve(X, y, 0.1)
