"""`driftdem.pipeline.config.load`, for release 1."""

from driftdem.pipeline.compat.release1 import load

__all__ = ["load"]
