# yaml-language-server: $schema=../schema.json
# The size of the sliding window against |Δ|, the paper's Fig. 9(a), and nothing else:
#   snakemake --cores 2 --configfile config/examples/window.yaml
results: results/window

scenarios:
  sine:
    sweep: {W: [250, 500, 1250, 3000, 8000]}
    simulate:
      code: repetition
      cycles: 5e4
      noise: {all: [0.1, {kind: sine, amplitude: 0.05, period: 1e4}]}
    estimators:
      sliding: {method: sliding, window: $W}
    logical:
      resolved: {cycles: 10, shots: 2e5, blocks: 100, jitter: 0.01}

figures:
  window: {plot: mismatch, scenarios: [sine]} # results/window/figures/window.png
