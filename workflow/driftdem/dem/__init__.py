"""Rates as the models that decoders take."""
