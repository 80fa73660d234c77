"""The mechanisms that the events show and the model lacks. See docs/checks.md."""
