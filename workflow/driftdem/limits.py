"""The largest input that is accepted. docs/limits.md lists these."""

MAX_REPEATS = 10**10  # executions of one instruction, nested REPEAT blocks multiplied
MAX_DETECTORS = 10**11  # in one shot
MAX_OBSERVABLES = 4096
MAX_TARGETS = 10**7  # in a circuit and in its DEM, unrolled but for long REPEAT blocks
MAX_ANALYSED = 3 * 10**6  # mechanisms, and detectors, of a model unrolled likewise
MAX_CLASSES = 5 * 10**5  # of mechanism, in which the copies in a loop count once
MAX_MECHANISMS = 5 * 10**6  # in one shot, where time runs over shots
MAX_UNROLLED = 2 * 10**7  # mechanisms in one decoding graph
MAX_WEIGHT = 16  # detectors in one mechanism
MAX_CORRELATORS = 2 * 10**7  # subsets of the mechanisms' detectors, in one cycle or shot
MAX_COUNTS = 2 * 10**8  # correlators times time bins
MAX_NESTING = 32  # REPEAT blocks inside one another
MAX_TEXT_BYTES = 2**30  # a circuit or DEM file
MAX_TRACE_BYTES = 2**26  # a CSV trace
MAX_TRACE_LINES = 10**7
MAX_CONVERTED_QUBITS = 20_000  # highest qubit index where measurements become detection events
MAX_CONVERTED_BITS = 5 * 10**7  # measurements, or detectors, in one such shot
MAX_CONVERTED_TARGETS = 10**9  # instruction targets in one such shot, REPEAT blocks unrolled
MAX_UPDATES = 10**7  # values that one drift signal takes over a simulated record
MAX_YAML_BYTES = 2**20  # in one config file
MAX_YAML_DEPTH = 40  # levels of nesting, and files or scenarios in a chain of inheritance
MAX_YAML_VALUES = 200_000  # in one config file, with its aliases written out
MAX_SWEEP_POINTS = 2_000  # in all the scenarios of a config
MAX_TRIALS = 1_000  # of one scenario
MAX_JOBS = 50_000  # in one run of the workflow
