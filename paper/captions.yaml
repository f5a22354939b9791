# Captions, as plain text, for both results/paper.pdf and snakemake --report.
success_rates:
  figure: >-
    The share of fits that converge as the signal grows, with 95% Wilson intervals. LPWS has
    converged when its relative KKT residual meets the tolerance, and glmnet when it gives no
    warning or error. Points are shifted sideways so that none hides another.
  table: Converged fits at each signal scale, with a 95% Wilson interval for their share.
solutions:
  figure: The true coefficients of one simulated data set, and their estimates.
  table: The true and the estimated coefficient of each column.
errors:
  figure: >-
    The ℓ1 error of each replicate, with its median and quartiles. The dashed line is the median
    error of estimating every coefficient as zero.
  table: The ℓ1 error, false and missed selections and λ of each fit.
pivotality:
  figure: >-
    The upper α quantile of the largest score at the true coefficients, which is the level that λ
    must exceed. Lines are medians over designs, and bands span the quartiles.
  table: The median and quartiles, over designs, of the upper α quantile of each score.
coverage:
  figure: >-
    How often each rule's λ reaches cH, with 95% intervals over designs. The dashed line is the
    nominal level.
  table: The probability that λ reaches cH, with a 95% interval over designs.
rate:
  figure: >-
    The median ℓ1 error and the median gap in the loss against the theorem's rates, with a point
    for each n, p and s. Dashed lines have slope 1.
  table: >-
    Errors and rates at each n, p and s. The cone inequality is checked in the covered fits, where
    λ exceeds cH.
condition:
  figure: >-
    A lower bound on λs divided by the limit that theorem 3.1 sets for it, in the paper's own
    settings. The theorem can apply only to the left of the dashed line.
  table: The replicates in which an upper bound on κ rules out the condition of theorem 3.1.
scenarios:
  figure: >-
    The estimators on simulated signals. Errors and held-out deviances are medians, relative to
    those of the Poisson fit on the true support where it was run. Selections are means.
  table: The error, false and missed selections, and held-out deviance in each scenario.
no_signal:
  figure: >-
    What is selected when no column matters, with 95% Wilson intervals. glmnet is not run with
    exposures, because its port takes no offsets.
  table: The runs that select any column when none matters, with a 95% Wilson interval.
real_data:
  figure: >-
    Real counts with shuffled copies of their columns added, as means over random splits. Here the
    true support means all the original columns.
  table: The held-out deviance, and the shuffled and the original columns kept, on each data set.
