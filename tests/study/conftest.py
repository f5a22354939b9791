import pytest
import yaml

from lpws_study.pipeline.plan import make_plan


def merge(base, change):
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    return {**base, **{key: merge(base.get(key), value) for key, value in change.items()}}


@pytest.fixture(scope="session")
def plan_for(pytestconfig):
    """Plan the default config, or the quick one, with changes written as YAML."""
    root = pytestconfig.rootpath
    default, small = (
        yaml.safe_load((root / "config" / name).read_bytes())
        for name in ("config.yaml", "quick.yaml")
    )

    def plan(change="{}", quick=False):
        config = merge(merge(default, small) if quick else default, yaml.safe_load(change))
        return make_plan(config, root)

    return plan
