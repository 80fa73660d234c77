# yaml-language-server: $schema=schema.json
#
# Every figure of config.yaml from fewer shots, trials and swept values. It shows that the workflow
# runs: its decoding results are too noisy to judge the paper by.

extends: config.yaml

definitions:
  small: &small
    simulate: {shots: 20}
    trials: 2
    logical:
      printed: {shots: 250}
      resolved: {shots: 1e4, blocks: 10}
  levels: &levels
    simulate: {shots: 20}
    sweep: {g: [0.02, 0.08]}
    logical:
      printed: {shots: 5000}
      resolved: {shots: 2e4, blocks: 10}

scenarios:
  relative_one: *small
  relative_fastest: {simulate: {shots: 50}}
  circuit_level: *small
  window_sweep:
    sweep: {W: [500, 1500, 5000]}
    logical:
      printed: {shots: 100}
      resolved: {shots: 4000, blocks: 10}
  uniform_sweep: *levels
  circuit_sweep: *levels
  surface_sweep: *levels
