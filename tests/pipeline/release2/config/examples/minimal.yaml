# yaml-language-server: $schema=../schema.json
# One drifting experiment, two estimates and a plot of them:
#   snakemake --cores 2 --configfile config/examples/minimal.yaml
scenarios:
  slow_sine:
    simulate:
      code: repetition
      cycles: 2e4
      shots: 20
      noise:
        # g(t) on every qubit. The terms of a list are added.
        all: [0.05, {kind: sine, amplitude: 0.03, period: 1e4}]
    estimators:
      sliding: {method: sliding, window: 1000}
      relative: {method: relative}

figures:
  rates: {plot: rates, scenarios: [slow_sine]} # results/figures/rates.png
