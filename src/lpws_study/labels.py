"""Names as readers see them. One that is not listed is shown as the config spells it."""

import re

_METHODS = {
    "lpws": "LPWS",
    "lpws_asymptotic": "LPWS, asymptotic λ",
    "lpws_exact": "LPWS, exact λ",
    "lpws_gaussian": "LPWS, Gaussian λ",
    "lpws_default": "LPWS, our default",
    "lpws_paper": "LPWS, plain ℓ1",
    "lpws_paper_c": "The paper's c",
    "lpws_default_c": "The library's c",
    "glmnet": "glmnet, default path",
    "glmnet_no_intercept": "glmnet, no intercept",
    "glmnet_single_lambda": "glmnet, single λ",
    "glmnet_min": "glmnet, lambda.min",
    "glmnet_1se": "glmnet, lambda.1se",
    "score_weighted": "Weighted score (H)",
    "score_likelihood": "Likelihood score",
    "true_support": "True support",
    "truth": "Truth",
}
_SCENARIOS = {
    "rand_hie": "RAND HIE",
    "nmes1988": "NMES1988",
    "doctor_visits": "DoctorVisits",
    "rare_counts_few_rows": "Rare counts, few rows",
}


def method_label(name: str) -> str:
    return _METHODS.get(name, name)


def scenario_label(name: str) -> str:
    plain = re.sub(r"^figure(?=\d)", "figure ", name).replace("_", " ")
    return _SCENARIOS.get(name, plain.capitalize())
