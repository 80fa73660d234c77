"""`driftdem.pipeline.memo`, for release 2."""

from driftdem.pipeline.compat.release2 import plan_of

__all__ = ["plan_of"]
