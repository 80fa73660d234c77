import os
import re
import subprocess
import sys
from pathlib import Path

from driftdem import limits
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
