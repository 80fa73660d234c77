import os
import pty
import subprocess
import sys

KERNELS = """
from driftdem.compiled import kernel
from toy import constants
from toy.helper import shifted

@kernel
def total(x):
    return shifted(x) * constants.SCALE
"""
HELPER = """
from driftdem.compiled import kernel
from toy.constants import FLOOR

@kernel
def shifted(x):
    return x + FLOOR
"""
# Each step edits the constants and imports the package afresh, as a new process would.
STEPS = """
import pathlib, sys
for constants in sys.argv[1:]:
    pathlib.Path("toy/constants.py").write_text(constants)
    for name in [name for name in sys.modules if name.startswith("toy")]:
        del sys.modules[name]
    from toy.kernels import total
    print(total(1), "loaded" if total.stats.cache_hits else "compiled")
"""


def test_a_kernel_is_compiled_again_just_when_what_it_imports_has_changed(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/kernels.py").write_text(KERNELS)
    (tmp_path / "toy/helper.py").write_text(HELPER)
    edits = [
        "FLOOR, SCALE = 1, 1",
        "FLOOR, SCALE, UNUSED = 1, 1, 7",
        "FLOOR, SCALE = 2, 1",
        "FLOOR, SCALE = 2, 10",
    ]
    ours, terminal = pty.openpty()
    command = [sys.executable, "-B", "-c", STEPS, *edits]
    done = subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=terminal, text=True)
    os.write(terminal, b"end")
    said = os.read(ours, 10_000)
    os.close(ours)
    os.close(terminal)
    assert done.stdout.splitlines() == ["2 compiled", "2 loaded", "3 compiled", "30 compiled"]
    assert said.count(b"compiling") == 1
