# Every number of every experiment. docs/workflow.md explains the keys.

seed: 1703
significance: 0.05
glmnet_backend: port # or r, which needs Rscript and R's glmnet
chunk_size: 400 # the most replicates that one job fits; results do not depend on it

# Your own tables. Each becomes results/datasets/<name>/.
datasets:
  doctor_visits: {path: examples/doctor_visits.csv, response: visits}

experiments:
  # The paper's figures 1 to 3.
  success_rates:
    replicates: 100
    scenario: {function: simulated, n: 500, p: 20, s: 5, scale: [0.1, 0.2, 0.5, 1, 1.5, 2, 3]}
    methods:
      lpws: {function: lpws.paper, rule: asymptotic, c: 2, solver: owlqn, tol: 1.0e-3}
      glmnet: {function: glmnet.path}
      glmnet_no_intercept: {function: glmnet.path, fit_intercept: false}
      glmnet_single_lambda: {function: glmnet.single_lambda, c: 2}

  solutions:
    replicates: 1
    scenario: {function: simulated, n: 500, p: 20, s: 5, scale: 1}
    methods:
      lpws_asymptotic: {function: lpws.paper, rule: asymptotic, c: 2, solver: owlqn, tol: 1.0e-6}
      glmnet: {function: glmnet.cross_validated, folds: 10}

  errors:
    replicates: 100
    scenario: {function: simulated, n: 100, p: 1000, s: 10, scale: 0.5}
    methods:
      lpws_asymptotic: {function: lpws.paper, rule: asymptotic, c: 2, solver: owlqn, tol: 1.0e-6}
      lpws_exact: {function: lpws.paper, rule: exact, c: 1, n_draws: 1000, solver: owlqn, tol: 1.0e-6}
      lpws_gaussian: {function: lpws.paper, rule: gaussian, c: 1, n_draws: 1000, solver: owlqn, tol: 1.0e-6}
      glmnet: {function: glmnet.cross_validated, folds: 10}

  # The paper's theory.
  pivotality:
    replicates: 50
    scenario: {function: simulated, n: 500, p: 20, s: 5, scale: [0.1, 0.2, 0.5, 1, 1.5, 2]}
    methods:
      score: {function: theory.score_quantiles, n_draws: 1000}

  coverage:
    replicates: 50
    scenarios:
      figure2: {function: simulated, n: 500, p: 20, s: 5, scale: 1}
      figure3: {function: simulated, n: 100, p: 1000, s: 10, scale: 0.5}
      more_rows: {function: simulated, n: 400, p: 1000, s: 10, scale: 0.5}
      rare_counts: {function: simulated, n: 1000, p: 200, s: 5, scale: 0.5, intercept: -3}
      rare_counts_few_rows: {function: simulated, n: 100, p: 1000, s: 10, scale: 0.5, intercept: -3}
    methods:
      lpws: {function: theory.coverage, n_draws: 1000}

  rate:
    replicates: 20
    scenario: {function: simulated, n: [200, 400, 800, 1600], p: [400, 1600], s: [2, 5, 10], scale: 0.5}
    methods:
      lpws_paper_c: {function: theory.error_bounds, c: 2, solver: newton, tol: 1.0e-6}
      lpws_default_c: {function: theory.error_bounds, c: 1.1, solver: newton, tol: 1.0e-6}

  condition:
    replicates: 100
    scenarios:
      figure1: {function: simulated, n: 500, p: 20, s: 5, scale: [0.1, 0.2, 0.5, 1, 1.5, 2, 3]}
      figure3: {function: simulated, n: 100, p: 1000, s: 10, scale: 0.5}
    methods:
      lpws_asymptotic: {function: theory.condition, c: 2}

  # The library's default estimator. Where n > p, glmnet's default path runs down to 1e-4 of its
  # first λ, far below what cross-validation picks. Where that is too slow, `lambda_min_ratio` ends
  # it sooner; the tables' `at_path_end` counts the runs in which that may have mattered.
  scenarios:
    replicates: 100
    scenarios:
      figure3: {function: simulated, n: 100, p: 1000, s: 10, scale: 0.5, test_rows: 500}
      more_rows: {function: simulated, n: 400, p: 1000, s: 10, scale: 0.5, test_rows: 500}
      correlated: {function: simulated, n: 200, p: 500, s: 10, scale: 0.3, correlation: 0.5, test_rows: 500}
      large_counts: {function: simulated, n: 200, p: 500, s: 10, scale: 0.3, intercept: 5, test_rows: 500}
      rare_counts:
        {function: simulated, n: 1000, p: 200, s: 5, scale: 0.5, intercept: -3, test_rows: 500,
         methods: {glmnet: {lambda_min_ratio: 0.05}}}
      overdispersed: {function: simulated, n: 500, p: 200, s: 5, scale: 0.5, intercept: 2, size: 2, test_rows: 500}
    methods: &comparison
      lpws_default: {function: lpws.regressor}
      lpws_paper: {function: lpws.regressor, penalty: l1, dispersion: poisson, refit: false}
      glmnet: {function: glmnet.cross_validated, folds: 10}
      true_support: {function: oracle.true_support}

  no_signal:
    replicates: 200
    scenarios:
      poisson: &no_signal {function: simulated, n: 500, p: 200, intercept: 1, test_rows: 500}
      negative_binomial: {<<: *no_signal, intercept: 2, size: 2}
      zero_inflated: {<<: *no_signal, zero_share: 0.4}
      rare_counts: {<<: *no_signal, n: 1000, intercept: -3}
      sparse_columns: {<<: *no_signal, intercept: 2, size: 2, density: 0.03}
      varying_exposure: {<<: *no_signal, exposure_spread: 2, methods: {glmnet: null}} # no offsets
    methods:
      <<: *comparison
      glmnet: {function: glmnet.cross_validated, folds: 10, lambda_min_ratio: 0.2}

  real_data:
    replicates: 10
    scenarios:
      rand_hie: {function: rand_hie, noise_columns: 100, test_share: 0.25}
      nmes1988: {function: nmes1988, noise_columns: 100, test_share: 0.25}
      doctor_visits: {function: doctor_visits, noise_columns: 100, test_share: 0.25}
    methods: *comparison

# What results/paper.pdf asks of a result before it says that a claim holds.
criteria:
  glmnet_failures: 0.2 # the paper's share of failed fits at scale 1
  near_truth: 0.25 # the largest ℓ1 error in figure 2, as a share of ‖β*‖₁
  pivotal_ratio: 1.25 # the largest quantile of H over the smallest
  slope_margin: 0.25 # how far a log-log slope may lie from 1
  error_ratio: 0.6 # the default's median error over lambda.min's, in figure 3's setting
  false_selections: 1 # on average, in each scenario
  false_alarms: 0.1 # the share of runs with no signal that select anything
  deviance_ratio: 1.02 # the default's held-out deviance over lambda.min's, on real data
  noise_columns: 0.5 # kept on average, on real data
