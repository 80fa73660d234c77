"""The largest input that is accepted. docs/limits.md lists these."""

MAX_REPEATS = 10**10  # executions of one instruction, nested REPEAT blocks multiplied
MAX_DETECTORS = 10**11  # in one shot
MAX_OBSERVABLES = 4096
MAX_ANALYSED = 2 * 10**8  # instruction targets that remain once the longest REPEAT is folded
MAX_UNROLLED = 10**8  # mechanisms in one decoding graph
MAX_WEIGHT = 16  # detectors in one mechanism
MAX_CORRELATORS = 5 * 10**7  # subsets of the mechanisms' detectors, in one cycle or shot
MAX_COUNTS = 2 * 10**8  # correlators times time bins
