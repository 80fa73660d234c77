# yaml-language-server: $schema=../schema.json
# Plant faults in a simulated chip, and draw what the detection events alone recover of them:
#   snakemake --cores 2 --configfile config/examples/faults.yaml
results: results/faults

scenarios:
  chip:
    simulate:
      code: surface
      distance: 5
      stabilizers: both
      noise_model: full
      cycles: 10
      axis: shots
      shots: 1e5
      hold: 500
      noise:
        all: 0.002
        d8-a17: [0.002, {kind: step, amplitude: 0.008, start: 4e4}] # a gate gets five times worse
        measure:a14: [0.01, {kind: sine, amplitude: 0.007, period: 3e4}] # a readout oscillates
        d19: [0.002, {kind: ramp, amplitude: 0.015}] # an idle qubit degrades
      # The estimator's circuit says nothing of these two.
      leakage:
        d12: {leak: [0.001, {kind: step, amplitude: 0.001, start: 7e4}], relax: 0.03}
      crosstalk:
        d9-d17: {p: [0.004, {kind: sine, amplitude: 0.002, period: 5e4}], pauli: XX}
    estimators:
      auto: {discover: true}
    shot: -1 # export the circuit as the chip is at the end
    export: [findings, budget, circuit, report] # under results/faults/exports/chip/

figures:
  faults: {plot: faults, scenarios: [chip], caption: Planted faults and what was recovered.}
