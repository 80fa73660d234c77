# yaml-language-server: $schema=../schema.json
# Does tracking the drift pay? A sweep over the noise level, with a logical benchmark:
#   snakemake --cores 2 --configfile config/examples/sweep.yaml
#   sinter plot --in results/sweep/tables/level_sinter.csv --x_func m.g --group_func decoder --show
results: results/sweep

scenarios:
  level:
    sweep:
      g: [0.01, 0.02, 0.04] # any value below may be $g, or a multiple of it
    simulate:
      code: repetition
      cycles: 2e4
      shots: 20
      noise:
        all: $g
        d1: [$g, {kind: sine, amplitude: 0.9 * $g, period: 1e4}]
        d2: [$g, {kind: sine, amplitude: 0.9 * $g, period: 1e4, phase: 2}]
        d3: [$g, {kind: sine, amplitude: 0.9 * $g, period: 1e4, phase: 4}]
    estimators:
      relative: {method: relative}
    logical:
      # Short memory experiments spread over the drift. The true and static models decode them too.
      resolved: {cycles: 10, shots: 5e5, blocks: 50, jitter: 0.01}

  window:
    base: level # all of the above, except:
    sweep:
      g: [0.04] # this point's samples and counts are reused
      W: [500, 2000, 5000]
    estimators:
      relative: null
      sliding: {method: sliding, window: $W}

figures:
  level: {plot: logical, scenarios: [level], caption: Logical error rate against the noise level.}
  window: {plot: logical, scenarios: [window], caption: Logical error rate against the window.}
