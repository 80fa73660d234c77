"""`driftdem.pipeline.plan`, for release 1."""

from driftdem.pipeline.compat.release1 import PlanView as Plan

__all__ = ["Plan"]
