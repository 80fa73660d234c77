import shlex
from typing import NamedTuple

import pytest
import stim

from driftdem.cli.main import run


class Outcome(NamedTuple):
    out: str
    err: str


class Command:
    """Runs `driftdem` in this process, and holds every run to the contract on its messages."""

    def __init__(self, capture, folder):
        self._capture, self._folder = capture, folder

    def __call__(self, line):
        status = run(shlex.split(line))
        out, err = self._capture.readouterr()
        assert status == 0, err
        return Outcome(out, err)

    def refused(self, line):
        """The one line of a refusal, which must leave every file as it was."""
        before = self._files()
        status = run(shlex.split(line))
        out, err = self._capture.readouterr()
        assert (status, out) == (2, "")
        assert err.startswith("driftdem: error: ")
        assert err.count("\n") == 1
        assert self._files() == before
        return err

    def _files(self):
        return {path: path.read_bytes() for path in self._folder.rglob("*") if path.is_file()}


@pytest.fixture
def driftdem(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    return Command(capfd, tmp_path)


@pytest.fixture
def experiment(tmp_path):
    """Writes a circuit or a DEM, with events.b8 and flips.01 sampled from it."""

    def write(model, shots):
        if isinstance(model, stim.Circuit):
            model.to_file(tmp_path / "circuit.stim")
            sampler = model.compile_detector_sampler(seed=1)
            events, flips = sampler.sample(shots, separate_observables=True)
        else:
            model.to_file(tmp_path / "model.dem")
            events, flips, _ = model.compile_sampler(seed=1).sample(shots)
        for name, bits in ("events.b8", events), ("flips.01", flips):
            stim.write_shot_data_file(
                data=bits, path=tmp_path / name, format=name[-2:], num_detectors=bits.shape[1]
            )
        return events, flips

    return write
