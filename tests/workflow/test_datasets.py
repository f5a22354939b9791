"""A user's own table, through the config."""

from io import BytesIO

import numpy as np
import pandas as pd
import pytest
import yaml

COEFFICIENTS = "datasets/mine/coefficients.csv"


def test_awkward_names_reach_the_command_and_a_failure_keeps_the_earlier_fit(empty):
    path, response, exposure = '-my "data" {x} $HOME\'s.csv', "--n {visits} $x", "-t 'at' risk"
    rng = np.random.default_rng(0)
    x, years = rng.standard_normal(500), rng.lognormal(size=500)
    counts = rng.poisson(years * np.exp(1 + 0.5 * x))
    columns = {response: counts, exposure: years, "x": x, "a leak": np.log1p(counts)}
    pd.DataFrame(columns).to_csv(empty.path / path, index=False)
    entry = {
        "path": path,
        "response": response,
        "exposure": exposure,
        "flags": ["--drop", "a leak"],
    }
    config = empty.path / "mine.yaml"
    config.write_text(yaml.safe_dump({"datasets": {"doctor_visits": None, "mine": entry}}))

    empty.run("datasets", configs=[config])
    written = empty.read(COEFFICIENTS)
    assert list(pd.read_csv(BytesIO(written))["coefficient"]) == pytest.approx([1, 0.5], abs=0.06)

    pd.DataFrame(columns).drop(columns=exposure).to_csv(empty.path / path, index=False)
    assert "lpws fit ended with status 1" in empty.run("datasets", configs=[config], succeeds=False)
    assert empty.read(COEFFICIENTS) == written
