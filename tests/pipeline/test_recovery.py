"""Interruptions and damage end in the tables of a clean run."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys

from driftdem.pipeline.launch import JOBS


def run_job(study, entry, **options):
    """Remove an entry, and run the job that made it."""
    shutil.rmtree(entry)
    files = (study.folder / JOBS).glob("*.json")
    (task,) = (file for file in files if json.loads(file.read_text()).get("key") == entry.name)
    command = [sys.executable, "-m", "driftdem.pipeline.job", "sample", task, entry / "x.done"]
    return subprocess.run(
        command, cwd=study.folder, env=study.env, capture_output=True, text=True, **options
    )


def files_of(folder):
    files = (file for part in ("results", ".snakemake") for file in (folder / part).rglob("*"))
    return {file: file.read_bytes() for file in files if file.is_file()}


def test_killed_run_keeps_finished_work(study, clean_run):
    for part in ("store/correlators", "store/estimate", "store/summary", "tables"):
        shutil.rmtree(study.results / part)
    with subprocess.Popen(
        study.command(),
        cwd=study.folder,
        env=study.env,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        next(line for line in process.stderr if "(Rule: estimate)" in line)
        os.killpg(process.pid, signal.SIGKILL)
    study.snakemake("--unlock")
    jobs = study.run(cores=1)
    assert jobs["summary"] and "correlators" not in jobs
    assert study.published() == clean_run.published()


def test_job_that_was_killed_after_writing_its_entry_hides_no_other_work(study, clean_run):
    """Snakemake runs such a job again, as it does a forced one."""
    shutil.rmtree(study.results / "store/summary")
    shutil.rmtree(study.results / "tables")
    (output,) = study.results.glob("store/sample/*/*.done")
    study.run("all", "--forcerun", output.relative_to(study.folder))
    assert study.published() == clean_run.published()


def test_job_that_runs_out_of_space_leaves_nothing(study):
    (entry,) = (study.results / "store/sample").iterdir()
    limit = resource.RLIMIT_FSIZE, (4000, 4000)
    done = run_job(study, entry, preexec_fn=lambda: resource.setrlimit(*limit))
    assert done.returncode == 1
    assert "File too large" in done.stderr and "Traceback" not in done.stderr
    assert list(entry.parent.iterdir()) == []


def test_job_refuses_to_store_what_unhashed_code_made(study):
    (entry,) = (study.results / "store/sample").iterdir()
    with (study.package / "pipeline/stages/sample.py").open("a") as file:
        file.write("\n__import__('driftdem.windows.response')\n")
    done = run_job(study, entry)
    assert "driftdem.windows.response ran but is not in the key" in done.stderr
    assert not entry.exists()


def test_damaged_files_are_named_and_made_again(study, clean_run):
    store = study.results / "store"
    truncated, altered = (
        min(store.glob("estimate/*/0.parquet")),
        min(store.glob("summary/*/l*.csv")),
    )
    truncated.write_bytes(truncated.read_bytes()[:-100])
    altered.write_text(altered.read_text().replace("2000", "2001"))
    shutil.rmtree(study.results / "tables")
    before = files_of(study.folder)
    # Reading the Snakefile, even with another config, changes nothing that a run may be using.
    study.snakemake("--list-rules", "--config", "figures={response: null}", write=False)
    assert files_of(study.folder).items() >= before.items()
    assert study.run()["estimate"] == 1
    for file in (truncated, altered):
        assert f"{file.relative_to(study.folder)}: truncated or altered" in study.output
    assert study.published() == clean_run.published()
