"""The result of `compare`, in sentences."""

from typing import Any

from driftdem.reporting import names
from driftdem.structure.names import some

_SITES = 6  # that are listed


def compare_lines(result: dict[str, Any], before: str, after: str) -> list[str]:
    """`before` and `after` name the two sides."""
    chance = _chance(result["p_value"])
    if not result["changed"]:
        return [f"No change was found from {before} to {after} ({chance})."]
    lines = [f"The chip changed from {before} to {after} ({chance})."]
    lines += [f"{k}. {_change(x, result)}" for k, x in enumerate(result["changes"], start=1)]
    if rate := result["logical_error_rate"]:
        lines.append(f"For scale, the simulated record fails {rate:.2g} times a {result['per']}.")
    if sites := [_site(x) for x in result["detectors"]]:
        lines.append(f"Detections changed at {some(sites, _SITES)}.")
    elif not result["changes"]:
        lines.append("The change is spread so thinly that no operation or detector stands out.")
    return lines


def _change(entry: dict[str, Any], result: dict[str, Any]) -> str:
    before, after = entry["before"], entry["after"]
    what = names.capital(names.group(entry))
    what += f", in its error {entry['pauli']}," if entry["pauli"] else ""
    if entry["stuck"]:
        text = f"{what} {'became' if after > before else 'is no longer'} stuck"
    else:
        text = f"{what} got {'worse' if after > before else 'better'}: {before:.2g} to {after:.2g}"
        text += f" ({_chance(entry['p_value'])})"
    if entry["cost"] is None:
        return f"{text}."
    sign = 1 if after > before else -1
    cost, *bounds = (sign * entry[key] for key in ("cost", "cost_low", "cost_high"))
    return (
        f"{text}. That {'adds' if sign > 0 else 'saves'} {cost:.2g} failures a {result['per']} "
        f"({min(bounds):.2g} to {max(bounds):.2g})."
    )


def _site(entry: dict[str, Any]) -> str:
    return f"{names.label(entry)} from {entry['before']:.1%} to {entry['after']:.1%}"


def _chance(p: float) -> str:
    return "p < 1e-9" if p < 1e-9 else f"p = {p:.2g}"
