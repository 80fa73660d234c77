"""The shape of drift in a series of counts. docs/shapes.md has the model and its constants."""
