"""Every figure and table of the default config is drawn, from the least data that will do."""

from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

from driftdem.pipeline.config.scenarios import with_base
from driftdem.pipeline.config.written import from_files

CONFIG = Path(__file__).parents[2] / "config"


def shrunk(scenario):
    scenario = {**scenario, "base": None, "trials": min(scenario.get("trials", 1), 2), "bin": 50}
    scenario["simulate"] = {**scenario["simulate"], "shots": 2, "hold": 100}
    scenario["sweep"] = {name: values[:2] for name, values in scenario.get("sweep", {}).items()}
    few = {"cycles": 6, "shots": 200, "blocks": 1}
    scenario["logical"] = {name: b | few for name, b in scenario.get("logical", {}).items()}
    return scenario


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
def test_every_plot_of_the_default_config_is_drawn(workflow, monkeypatch):
    def small(figure, path, *, save=Figure.savefig, **_):
        """Rendering at full size, and again as a PDF, would take most of the time."""
        save(figure, path, dpi=20) if path.suffix == ".png" else path.touch()

    monkeypatch.setattr(Figure, "savefig", small)
    config = from_files([CONFIG / "config.yaml"]).keys
    scenarios = config["scenarios"]
    config["scenarios"] = {name: shrunk(with_base(scenarios, name)) for name in scenarios}
    config["figures"]["methods"] = {"plot": "methods", "scenarios": "repetition"}
    config["figures"] |= from_files([CONFIG / "examples/window.yaml"]).keys["figures"]
    config["figures"]["window"]["scenarios"] = "window_sweep"

    assert workflow.run(config)["plot"] == len(config["figures"])
    for one in workflow.last.targets["all"].publications:
        for copy in one.files.values():
            assert copy.endswith(".pdf") or workflow[copy].stat().st_size > 100, copy
    assert pd.read_csv(workflow["tables/window.csv"]).x.unique().tolist() == [250, 500]
    claims = pd.read_csv(workflow["tables/claims.csv"])
    assert set(claims[claims.place == "Fig. 9a"].agrees) == {"too few windows"}
