"""Many runs of one chip: error per round, Λ and its budget."""
