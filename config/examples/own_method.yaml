# yaml-language-server: $schema=../schema.json
# An estimator of your own, swept and benchmarked beside one of ours. See docs/own-methods.md.
#   snakemake --cores 2 --configfile config/examples/own_method.yaml
#   snakemake --cores 2 suite --configfile config/examples/own_method.yaml
results: results/own_method

scenarios:
  drift:
    sweep: {T: [200, 800, 3200]}
    simulate:
      code: repetition
      cycles: 2e4
      shots: 10
      noise:
        all: 0.04
        d1: [0.04, {kind: sine, amplitude: 0.035, period: 1e4}]
        d3: [0.04, {kind: sine, amplitude: 0.035, period: 1e4, phase: 3}]
    trials: 3
    estimators:
      ema: {file: config/examples/ema.py, options: {memory: $T}} # from the working directory
      sliding: {method: sliding, window: 2 * $T} # whose lag is the same
    logical:
      resolved: {cycles: 10, shots: 5e4, blocks: 20, jitter: 0.01}

figures:
  rates: {plot: rates, scenarios: [drift], options: {edges: [D0]}}
  accuracy: {plot: accuracy, scenarios: [drift]}
  logical: {plot: logical, scenarios: [drift]}

suite:
  cases: [A, random_walk]
  methods: [static, sliding, auto]
  estimators:
    ema: {file: config/examples/ema.py, options: {memory: 1000}, pairs_only: true}
  seeds: 1
