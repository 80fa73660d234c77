import fcntl
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import yaml

import driftdem
from driftdem.pipeline import job
from driftdem.pipeline.config.checks import checked
from driftdem.pipeline.config.written import Written
from driftdem.pipeline.planner.targets import make_plan
from driftdem.pipeline.project import init
from driftdem.pipeline.store.entry import MANIFEST

TINY = """
scenarios:
  drift:
    sweep: {W: [200, 400]}
    simulate:
      code: repetition
      cycles: 2000
      shots: 5
      noise: {all: [0.05, {kind: sine, amplitude: 0.03, period: 1000}]}
    estimators:
      sliding: {method: sliding, window: $W}
    logical:
      resolved: {cycles: 6, shots: 2000, blocks: 4, jitter: 0.01}
figures:
  delta: {plot: logical, scenarios: [drift], caption: "Failures *against* <script>W</script>"}
  response: {plot: window_response}
"""


def jobs_in(output):
    """The number of jobs of each rule, with every `publish*` as one and without `all`."""
    stats = output.partition("Job stats:")[2].partition("total")[0]
    jobs = Counter()
    for rule, count in re.findall(r"^(\S+) +(\d+)$", stats, re.M):
        jobs[re.sub("(?<=publish)_.*", "", rule)] += int(count)
    return {rule: count for rule, count in jobs.items() if not rule.endswith("all")}


class Study:
    """A workflow folder with its own copy of the package, which a test may edit."""

    def __init__(self, folder):
        self.folder = folder
        self.results = folder / "results"
        self.package = folder / "site/driftdem"
        self.config = yaml.safe_load(TINY)
        self.scenario = self.config["scenarios"]["drift"]
        self.env = {**os.environ, "PYTHONPATH": str(self.package.parent)}

    @property
    def text(self):
        return yaml.safe_dump(self.config, sort_keys=False)

    def command(self, *flags, cores=2, write=True):
        """Write `config`, and give the command that runs it."""
        if write:
            (self.folder / "config/config.yaml").write_text(self.text)
        return [sys.executable, "-m", "snakemake", f"--cores={cores}", *flags]

    def snakemake(self, *flags, code=0, **how):
        done = subprocess.run(
            self.command(*flags, **how),
            cwd=self.folder,
            env=self.env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == code, done.stdout
        self.output = done.stdout
        return done.stdout

    def run(self, *flags, **how):
        return jobs_in(self.snakemake(*flags, **how))

    def edit(self, module):
        with (self.package / module).open("a") as file:
            file.write("\nEDITED = True\n")

    def published(self, folders=("figures", "tables")):
        files = (file for name in folders for file in (self.results / name).glob("*"))
        return {file.name: file.read_bytes() for file in files}


class InProcess:
    """Runs a config's jobs without Snakemake, which spares a second of imports for each."""

    def __init__(self, folder):
        self.store = folder / "store"

    def plan(self, config):
        return make_plan(checked(Written({**config, "store": self.store}, "the test")))

    def run(self, config, target="all"):
        """The number of jobs of each stage that had to run."""
        self.last = plan = self.plan(config)
        wanted = plan.targets[target]
        behind = set(plan.behind([*wanted.goals, *(one.entry for one in wanted.publications)]))
        jobs = Counter()
        for task in plan.tasks.values():
            if task.entry in behind and not (self.store / task.entry / MANIFEST).exists():
                job.run(task, self.store)
                jobs[task.stage] += 1
        return jobs

    def __getitem__(self, copy):
        """The file behind a path under results/."""
        for one in self.last.publications:
            for name, path in one.files.items():
                if path == copy:
                    return self.store / one.entry / name
        raise KeyError(copy)


@pytest.fixture
def workflow(tmp_path):
    return InProcess(tmp_path)


def new_study(folder, package):
    study = Study(folder)
    init(folder)
    shutil.copytree(package, study.package)
    return study


@pytest.fixture(scope="session")
def clean_run(tmp_path_factory):
    """One finished run, which the workers of a parallel test run share."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
    study, printed = Study(shared / "clean"), shared / "clean.txt"
    with (shared / "clean.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not printed.exists():
            shutil.rmtree(study.folder, ignore_errors=True)  # of a worker whose run failed
            printed.write_text(new_study(study.folder, Path(driftdem.__file__).parent).snakemake())
    study.output = printed.read_text()
    study.jobs = jobs_in(study.output)
    return study


@pytest.fixture
def fresh(clean_run, tmp_path):
    """A study that has not run yet, with the clean run's compiled kernels."""
    return new_study(tmp_path / "fresh", clean_run.package)


@pytest.fixture
def study(clean_run, tmp_path):
    """A copy of a finished run."""
    return Study(shutil.copytree(clean_run.folder, tmp_path / "study"))
