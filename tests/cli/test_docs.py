import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import stim

import driftdem
from driftdem import DataWarning, limits
from driftdem.cli.parser import parser

DOCS = Path(__file__).parents[2] / "docs"


def test_the_guide_runs_and_does_what_it_says(tmp_path, monkeypatch, capsys):
    guide = (DOCS / "guide.md").read_text()
    shell, python = (
        "".join(re.findall(f"```{kind}\n(.*?)```", guide, re.S)) for kind in ("sh", "python")
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    command = ["bash", "-euo", "pipefail", "-c", shell]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    step = re.search(r"Step at shot ([\d,]+)", done.stdout)[1]
    assert abs(int(step.replace(",", "")) - 20_000) < 200
    assert "CX between qubits 10 (3, 3) and 9 (2, 2) got" in done.stdout
    errors = int(re.search(r"failures: (\d+) / 40000", done.stdout)[1])
    assert errors < Path("flips.01").read_text().count("1") / 4
    exec(python, {})
    assert f"errors={errors}," in capsys.readouterr().out


def test_the_reference_lists_exactly_the_flags():
    commands = parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in (parser(), *commands) for flag in command._option_string_actions}
    documented = set(re.findall(r"(?<![\w-])--[a-z_]+", (DOCS / "cli.md").read_text()))
    assert documented == flags - {"-h"}


def test_every_limit_is_stated_with_its_value():
    stated = re.findall(r"\| `(MAX_\w+)` \| ([\d,]+) \|", (DOCS / "limits.md").read_text())
    actual = {name: f"{value:,}" for name, value in vars(limits).items() if name.startswith("MAX_")}
    assert dict(stated) == actual


def test_the_qiskit_recipe_decodes_a_code_without_reset():
    """Qiskit is no dependency, so stim plays the chip, and shots are packed as `BitArray` does."""
    _, recipe = re.findall("```py\n(.*?)```", (DOCS / "qiskit.md").read_text(), re.S)
    memory = stim.Circuit.generated(
        "repetition_code:memory",
        distance=9,
        rounds=6,
        after_clifford_depolarization=0.03,
        before_measure_flip_probability=0.03,
    )
    chip = stim.Circuit(str(memory.flattened()).replace("MR", "M"))
    registers = np.split(chip.compile_sampler(seed=1).sample(4000), range(8, 49, 8), axis=1)
    data = {}
    for name, bits in zip([*(f"round{t}" for t in range(6)), "final"], registers, strict=True):
        size = bits.shape[1]
        values = (bits @ 2 ** np.arange(size)).tolist()
        array = np.array([list(value.to_bytes(-(-size // 8), "big")) for value in values], np.uint8)
        data[name] = SimpleNamespace(array=array, num_bits=size)
    names = {"result": SimpleNamespace(data=data)}
    with pytest.warns(DataWarning) as caught:
        exec(recipe, names)
    assert ["noiseless" in str(warning.message) for warning in caught] == [True]
    wrong = driftdem.predict(names["rates"], names["events"]) != names["flips"]
    assert wrong.sum() < names["flips"].sum() / 10
