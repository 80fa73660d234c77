"""Write the true rates of a simulation as a rates file."""

from pathlib import Path
from typing import Any

from driftdem.rates.file import save_rates
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.truth import true_rates


def run(out: Path, meta: dict[str, Any], *, experiment: Any) -> None:
    save_rates(true_rates(Experiment.model_validate(experiment)), out / "truth.parquet", meta)
