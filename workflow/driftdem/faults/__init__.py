"""What changed in a record, and which operations reproduce that. See docs/diagnosis.md."""
