"""`driftdem.pipeline.prepare`, for releases 1 and 2."""

from driftdem.pipeline.compat.release1 import JOBS, damaged, write_jobs
from driftdem.pipeline.compat.release2 import start

__all__ = ["JOBS", "damaged", "start", "write_jobs"]
