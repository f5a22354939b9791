"""What a change makes Snakemake do again."""

import shutil
from pathlib import Path

import pytest

import lpws_study

REPORT = {"paper.pdf", "tables/claims.csv"}


@pytest.fixture
def edit(tmp_path):
    """Append text to files in a copy of src/, whose timestamps are all new, and return the copy."""

    def edited(additions):
        source = shutil.copytree(
            Path(lpws_study.__file__).parents[1],
            tmp_path / "src",
            ignore=shutil.ignore_patterns("__pycache__"),
            copy_function=shutil.copy,
        )
        for name, text in additions.items():
            (source / name).write_text((source / name).read_text() + text)
        return source

    return edited


def work(files):
    """Name data and fits as experiment/method."""
    parts = (name.split("/") for name in files if name.startswith("work/"))
    return {f"{part[1]}/{part[-1].split('.')[-2]}" for part in parts}


def test_a_second_run_does_nothing(finished):
    assert "Nothing to be done" in finished.run()


def test_changing_an_experiments_config_reruns_only_that_experiment(finished):
    stale = finished.stale("--config", "experiments={errors: {scenario: {scale: 0.4}}}")
    assert {"errors/data", "errors/glmnet"} < work(stale)
    assert {name for name in stale if "errors" not in name} == REPORT


def test_changing_owlqn_reruns_its_fits(finished, edit):
    stale = finished.stale(source=edit({"lpws/_core/owlqn.py": "# changed\n"}))
    assert work(stale) == {
        "success_rates/lpws",
        "solutions/lpws_asymptotic",
        *(f"errors/lpws_{rule}" for rule in ("asymptotic", "exact", "gaussian")),
    }


def test_changing_newton_reruns_its_fits(finished, edit):
    stale = work(finished.stale(source=edit({"lpws/_core/newton/working_set.py": "# changed\n"})))
    defaults = {f"{name}/lpws_default" for name in ("scenarios", "no_signal", "real_data")}
    assert stale == {"rate/lpws_paper_c", *defaults}


def test_changing_the_port_and_the_estimator_reruns_only_their_fits(finished, edit):
    files = ("lpws_study/glmnet/port.py", "lpws/_estimator/regressor.py")
    stale = finished.stale(source=edit(dict.fromkeys(files, "# changed\n")))
    methods = {
        "glmnet",
        "glmnet_no_intercept",
        "glmnet_single_lambda",
        "lpws_default",
    }
    assert {name.split("/")[1] for name in work(stale)} == methods
    assert "datasets/doctor_visits/model.json" in stale


def test_changing_a_plot_refits_nothing(finished, edit):
    stale = finished.stale(source=edit({"lpws_study/figures/errors.py": "# changed\n"}))
    assert stale == {"figures/errors.pdf", "figures/errors.png", *REPORT}


def test_a_new_method_or_scenario_is_one_function_and_one_entry(finished, edit, tmp_path):
    source = edit(
        {
            "lpws_study/methods/oracle.py": "def zero(replicate, *, shrink):\n"
            "    return Outcome(shrink * replicate.coef)\n",
            "lpws_study/scenarios.py": "def tiny(seed):\n    return simulated(seed, n=9, p=2)\n",
        }
    )
    change = """experiments={
        errors: {methods: {zero: {function: oracle.zero, shrink: 0}}},
        coverage: {scenarios: {tiny: {function: tiny}}}}"""
    stale = finished.stale("--config", change, source=source)
    assert {name for name in stale if name.startswith("work/")} == {
        "work/errors/main/0-4/oracle.zero.pickle",
        "work/coverage/tiny/0-3/data.pickle",
        "work/coverage/tiny/0-3/theory.lpws.pickle",
    }
