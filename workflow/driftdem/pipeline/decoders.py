"""A decoder as the config names it: how it enters a key, and how a job loads it."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from driftdem.decoding.names import BUILT_IN
from driftdem.errors import InputError
from driftdem.files import plugin
from driftdem.pipeline.store.code import providers

# A name, or else a user's file, its function and the decoder's name in what that returns.
Planned = str | dict[str, Any]

# What may be behind a decoder that is loaded by name.
_PACKAGES = (
    "sinter",
    "chromobius",
    "fusion_blossom",
    "ldpc",
    "mwpf",
    "stimbposd",
    "tesseract_decoder",
)


def planned(name: str) -> Planned:
    """The decoder as the argument of a task. Code that no package installed counts as a file."""
    module, function, key, *_ = [*name.split(":", 2), "", ""]
    file = Path(module) if module.endswith(".py") else _loose_file(module) if function else None
    if file is None:
        return name
    return {"file": file, "function": function or "sinter_decoders", "name": key}


def packages(name: str) -> tuple[str, ...]:
    """The libraries whose versions belong in the key."""
    if name in BUILT_IN:
        return ()
    installed = ":" in name and planned(name) == name
    return (*_PACKAGES, name.partition(":")[0]) if installed else _PACKAGES


def check(name: str) -> None:
    """Raise an `InputError` unless the decoder can be loaded."""
    decoder = planned(name)
    if isinstance(decoder, str):
        check_name(decoder)
    else:
        _from_file(**decoder)


def check_name(name: str) -> None:
    if name not in BUILT_IN:
        from driftdem.decoding.decoders import named  # slow to import

        named(name)


@contextmanager
def loaded(decoder: Planned) -> Iterator[Any]:
    """What `predict` takes as its decoder. A failure in the block names the user's file."""
    if isinstance(decoder, str):
        yield decoder
        return
    made = _from_file(**decoder)
    with plugin.blamed(decoder["file"]):
        yield made


def _from_file(file: Path | str, function: str, name: str) -> Any:
    made = plugin.call(file, function)
    if isinstance(made, dict):
        if name not in made and (name or len(made) != 1):
            choices = ", ".join(f":{function}:{key}" for key in made)
            raise InputError(f"{file}: end the decoder's name with one of {choices}")
        made = made[name] if name else next(iter(made.values()))
    if not any(hasattr(made, x) for x in ("compile_decoder_for_dem", "decode_via_files")):
        raise InputError(f"{file}: {function} returned {made!r:.60}, which is no sinter decoder")
    return made


def _loose_file(module: str) -> Path | None:
    if not module.isidentifier() or providers(module):
        return None
    spec = find_spec(module)
    file = Path(spec.origin if spec and spec.origin else f"{module}.py")
    return file if file.is_file() and file.name == f"{module}.py" else None
