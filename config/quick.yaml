# yaml-language-server: $schema=schema.json
#
# The twelve figures of config.yaml from fewer shots, trials and swept values, and of their
# companions only Fig. 11's. Its decoding results are too noisy to judge the paper by.

extends: config.yaml

definitions:
  small: &small
    simulate: {shots: 20}
    trials: 2
    logical: {printed: {shots: 250}, resolved: null}
  levels: &levels
    simulate: {shots: 20}
    sweep: {g: [0.02, 0.08]}
    logical: {printed: {shots: 5000}, resolved: null}

scenarios:
  iterative_two: {simulate: {shots: 20}, trials: 2}
  relative_one: *small
  relative_three: {logical: null}
  relative_fast: {logical: null}
  relative_fastest: {logical: null, simulate: {shots: 50}}
  circuit_level: *small
  window_sweep:
    sweep: {W: [1500, 5000]}
    logical: {printed: {shots: 100}, resolved: null}
  uniform_sweep: *levels
  circuit_sweep: *levels
  surface_sweep:
    <<: *levels
    logical: {printed: {shots: 5000}, resolved: {shots: 2e4, blocks: 10}}

figures:
  fig09_mismatch:
    scenarios: [window_sweep, relative_one, circuit_level]
    options: {cases: [1, 5]}
    caption: Mismatch of the logical error rate. Case 1 is the drift of Fig. 7(a), and 5 that of Fig. 8.
  fig09_mismatch_resolved: null
  fig10_logical_repetition_resolved: null
