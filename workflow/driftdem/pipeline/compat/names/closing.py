"""`driftdem.pipeline.closing`, for release 2."""

from driftdem.pipeline.launch import closing_words

__all__ = ["closing_words"]
