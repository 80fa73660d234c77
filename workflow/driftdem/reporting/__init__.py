"""The offline HTML page about one rates file."""
