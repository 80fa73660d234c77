# yaml-language-server: $schema=../schema.json
# Every kind of drift, assigned by qubit, gate and group:
#   snakemake --cores 2 --configfile config/examples/signals.yaml
results: results/signals # beside the paper's figures, not in their place

scenarios:
  over_cycles:
    simulate:
      code: repetition
      distance: 5
      noise_model: circuit
      cycles: 2e4
      shots: 50
      noise: # the most specific name wins
        all: 0.02
        d1: [0.02, {kind: sine, amplitude: 0.01, period: 8e3, phase: 1.5}]
        d2: [0.01, {kind: ramp, amplitude: 0.03}]
        d3: [0.01, {kind: step, amplitude: 0.03, start: 6e3}, {kind: step, amplitude: -0.02, start: 14e3}]
        d4: [0.03, {kind: random_walk, step: 2e-4, bound: 0.02}]
        d5: [0.03, {kind: one_over_f, rms: 0.006, shortest_period: 1000, bound: 0.025}]
        a1,a2: [0.01, {kind: telegraph, amplitude: 0.03, dwell: 4e3}]
        a3: [0.01, {kind: burst, amplitude: 0.1, start: 12e3, decay: 500}]
        a4: {kind: trace, file: config/examples/lab/trace.csv} # from the working directory
        gates: 0.005
    export: [findings, report] # results/signals/exports/over_cycles/auto.json and .html

  # Your own circuit. Here g(t) multiplies the noise that the circuit states.
  own_circuit:
    simulate:
      circuit: config/examples/lab/circuit.stim
      axis: shots
      shots: 1e5
      noise:
        all: [1, {kind: sine, amplitude: 0.5, period: 4e4}]

figures:
  over_cycles: {plot: rates, scenarios: [over_cycles]}
  own_circuit: {plot: rates, scenarios: [own_circuit]}
