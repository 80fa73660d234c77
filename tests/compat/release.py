"""Record what a release offers and computes, for the tests that hold later releases to it.

Run it once, on the day of a release, with that release's code on the path:

    python tests/compat/release.py CHECKOUT tests/fixtures/releaseN

The tests apply the same functions to today's code.
"""

import argparse
import contextlib
import inspect
import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import stim

import driftdem
from driftdem.cli.main import run
from driftdem.cli.parser import parser

RECORDS = Path(__file__).resolve().parents[1] / "fixtures" / "records"
# Each case is a record and the flags of `estimate`.
CASES = {
    "static": ("surface", "--method static"),
    "static_pairs": ("surface", "--method static --pairs_only"),
    "sliding_shots": ("shots", "--method sliding --window 1000"),
    "sliding_rounds": ("rounds", "--method sliding --window 2000 --correct 10000"),
    "relative": ("rounds", "--method relative --window 4000 --smooth 3000"),
    "iterative": ("rounds", "--method iterative --window 2000 --steps 4"),
    "auto_shots": ("shots", ""),
    "auto_rounds": ("rounds", ""),
    "causal": ("shots", "--causal"),
    "auto_leaky": ("leaky", ""),
    "discover": ("leaky", "--method static --discover"),
}
# The cases whose rates files are small enough to keep.
STORED = ("static_pairs", "auto_shots", "auto_rounds", "causal", "auto_leaky", "discover")


def command(*words):
    """Run `driftdem`, and return its standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert run(list(map(str, words))) == 0
    return out.getvalue()


def estimate(case, out):
    record, flags = CASES[case]
    with contextlib.chdir(RECORDS):
        model = ("--circuit", f"{record}.stim", "--in", f"{record}.b8")
        command("estimate", *model, *flags.split(), "--out", out)


def exported(rates, scratch):
    """The probabilities of the last shot's DEM, summed over the lines with the same targets.

    Of a long DEM, a sample of its lines.
    """
    command("dem", "--rates", rates, "--shot", _last(rates), "--out", scratch)
    text, found = str(stim.DetectorErrorModel.from_file(scratch).flattened()), {}
    for p, targets in re.findall(r"^error\((.*)\) (.*)", text, re.M):
        found[targets] = found.get(targets, 0) + float(p)
    return {key: float(f"{found[key]:.7g}") for key in sorted(found)[:: len(found) // 100 + 1]}


def _last(rates):
    loaded = driftdem.load_rates(rates)
    return int(loaded.edges[-1]) - 1 if loaded.axis == "shots" else 0


def predicted(case, rates, scratch):
    """The predicted flips, packed as hexadecimal digits."""
    events = RECORDS / f"{CASES[case][0]}.b8"
    command("predict", "--rates", rates, "--in", events, "--out", scratch, "--out_format", "b8")
    return np.packbits(np.fromfile(scratch, np.uint8) & 1).tobytes().hex()


def json_keys(value, path=""):
    """Each key's path and type, as in `events[].start: number`."""
    if isinstance(value, dict):
        return {x for key, item in value.items() for x in json_keys(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {f"{path}: list"} | {x for item in value for x in json_keys(item, f"{path}[]")}
    kind = {bool: "boolean", str: "text", type(None): "null"}.get(type(value), "number")
    return {f"{path}: {kind}"}


def reported(rates):
    """The keys of everything that is given as JSON."""
    found = {"info": driftdem.load_rates(rates).info}
    found["findings"] = json.loads(command("findings", "--rates", rates, "--json"))
    return json_keys(found)


def budgeted(rates):
    found = json.loads(command("budget", "--rates", rates, "--json", "--effort", 0.05))
    return json_keys(found, ".budget")


def parameters():
    """Of each public function and method: name, kind and default."""
    found = {name: getattr(driftdem, name) for name in driftdem.__all__}
    for name in ("update", "rates", "dem", "save", "load"):
        found[f"Tracker.{name}"] = getattr(driftdem.Tracker, name)
    for name in ("row", "to_dataframe"):
        found[f"Rates.{name}"] = getattr(driftdem.Rates, name)
    return {
        name: [
            [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in found.items()
        if name not in ("Rates", "InputError", "DataWarning")
    }


def flags():
    """Of each flag of each command: how many values it takes, its default and its choices."""
    top = parser()
    (commands,) = (x.choices for x in top._actions if isinstance(x, argparse._SubParsersAction))
    return {
        f"{name} {flag}".strip(): {
            "values": action.nargs,
            "required": action.required,
            "default": repr(action.default),
            "choices": sorted(action.choices or ()),
        }
        for name, one in {"": top, **commands}.items()
        for action in one._actions
        if not isinstance(action, argparse._SubParsersAction)
        for flag in action.option_strings or [action.dest]
    }


def config_keys(schema):
    """Each key's path and its named values, as in `scenarios.*.record.format=b8`."""

    def walk(node, path, within):
        if not isinstance(node, dict):
            return
        if name := node.get("$ref", "").rpartition("/")[2]:
            if name not in within:
                yield from walk(schema["$defs"][name], path, {*within, name})
            return
        for other in node.get("anyOf", []) + node.get("oneOf", []):
            yield from walk(other, path, within)
        values = node.get("enum", [node["const"]] if "const" in node else [])
        yield from (f"{path}={value}" for value in values)
        tags = [x["const"] for x in node.get("properties", {}).values() if "const" in x]
        for key, child in node.get("properties", {}).items():
            inner = f"{path}{''.join(f'<{tag}>' for tag in tags)}.{key}"
            yield inner
            yield from walk(child, inner, within)
        named = [node.get("additionalProperties"), *node.get("patternProperties", {}).values()]
        for child in named:
            yield from walk(child, f"{path}.*", within)
        yield from walk(node.get("items"), f"{path}[]", within)

    return set(walk(schema, "", set()))


def attributes(page):
    """The members of `Rates` and `Tracker` that the tables of docs/api.md list."""
    found = {}
    for name in ("Rates", "Tracker"):
        section = page.split(f"## {name}\n")[1].split("\n## ")[0]
        cells = "".join(re.findall(r"^\| (`[^|]*)\|", section, re.M))
        found[name] = re.findall(r"`(?:Tracker\.)?(\w+)[^`]*`", cells)
    return found


def record(checkout, out):
    out.mkdir()
    known = flags()
    interface = {
        "names": sorted(driftdem.__all__),
        "parameters": parameters(),
        "attributes": attributes((checkout / "docs/api.md").read_text()),
        "flags": known,
        "config": sorted(config_keys(json.loads((checkout / "config/schema.json").read_text()))),
    }
    results, scratch = {}, out / "scratch"
    for case, (_, options) in CASES.items():
        if any(f"estimate {flag}" not in known for flag in re.findall(r"--\w+", options)):
            continue
        estimate(case, rates := out / f"{case}.parquet")
        results[case] = {
            "dem": exported(rates, scratch),
            "predicted": predicted(case, rates, scratch),
            "keys": sorted(reported(rates)),
        }
        if "budget --json" in known and case == "auto_shots":
            results[case]["budget"] = sorted(budgeted(rates))
        if case not in STORED:
            rates.unlink()
    scratch.unlink()
    for name, content in {"interface": interface, "results": results}.items():
        (out / f"{name}.json").write_text(json.dumps(content, indent=0) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]), Path(sys.argv[2]).resolve())
