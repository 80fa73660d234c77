# yaml-language-server: $schema=schema.json
#
# Every figure and table of Bhardwaj, Takou, Lin and Brown, "Adaptive Estimation of Drifting Noise
# in Quantum Error Correction". Times are in cycles. docs/config.md explains the keys, and
# docs/paper.md the choices.

definitions:
  printed:
    cycles: &cycles 5e4
    trials: &trials 5
    relative: &relative
      estimated: {method: relative, window: 2000}  # the filter's length comes from the data

  # What the paper leaves out.
  chosen:
    # Shots in a trial, each a repeat of the same drift.
    one_shot: &one_shot 1                # Figs. 3-5 and 9(a)
    many_shots: &many_shots 100          # Figs. 6-8, 10 and 11
    fast_drift_shots: &fast_shots 400    # Fig. 7(d), whose filter is the shortest
    # The decoded memory begins in the middle of the record.
    decoded_from: &start 25000
    windows: &windows [250, 500, 750, 1000, 1250, 1500, 2000, 3000, 5000, 8000]  # Fig. 9(a)
    levels: &levels [0.005, 0.01, 0.02, 0.04, 0.08]                              # g*, Figs. 10, 11
    # The companions of Figs. 9-11 decode short blocks all along the record, far from saturation.
    # A jitter on the weights, the same for every model, breaks ties.
    resolved: &resolved {cycles: 10, blocks: 100, shots: 1e6, jitter: 0.01}

  # Fig. 9: five trials of 1e4 shots make the paper's 5e4, and five of 2e5 its companion's 1e6.
  figure_9: &figure_9
    printed: {cycles: 1000, shots: 1e4, start: *start}
    resolved: {<<: *resolved, shots: 2e5}

  table_1: &table_1
    d1: [0.07, {kind: sine, amplitude: 0.035, period: 10000}]
    d2: [0.07, {kind: sine, amplitude: 0.035, period: 8000}]
    d3: [0.06, {kind: sine, amplitude: 0.03, period: 9000}]
    a1: [0.04, {kind: sine, amplitude: 0.025, period: 9000}]
    a2: [0.04, {kind: sine, amplitude: 0.03, period: 6000}]
    gates:a1: [0.045, {kind: sine, amplitude: 0.03, period: 9000}]   # the CNOTs of Z1 Z2
    gates:a2: [0.045, {kind: sine, amplitude: 0.03, period: 10000}]  # the CNOTs of Z2 Z3

scenarios:
  # Sliding window: Figs. 3-5.
  repetition:
    simulate: &one_sine
      code: repetition
      cycles: *cycles
      shots: *one_shot
      noise:
        all: [0.1, {kind: sine, amplitude: 0.05, period: 1e4}]
    trials: *trials
    estimators:
      w1500: {method: sliding, window: 1500}
      w5000: {method: sliding, window: 5000}
      w12000: {method: sliding, window: 12000}

  surface:
    base: repetition
    simulate: {code: surface, basis: X}

  two_bands:
    simulate:
      <<: *one_sine
      noise:
        all:
          - 0.1
          - {kind: sine, amplitude: 0.05, period: 1e4}
          - {kind: sine, amplitude: 0.04, period: 2000}
    trials: *trials
    estimators:
      slow: {method: sliding, window: 2200}
      both: {method: sliding, window: 500}
      fast: {method: sliding, window: 500, subtract: 2200}

  # Iterative window: Fig. 6, with windows from 1e4 down to 1000 in steps of 1000.
  iterative_two:
    simulate:
      code: repetition
      cycles: 1e4
      shots: *many_shots
      noise:
        all:
          - 0.06
          - {kind: sine, amplitude: 0.02, period: 1e4}
          - {kind: sine, amplitude: 0.025, period: 7000}
    trials: *trials
    estimators:
      estimated: {method: iterative, window: 1000, steps: 10, mu: 0.22}

  iterative_three:
    base: iterative_two
    simulate:
      noise: &three_sines
        all:
          - 0.06
          - {kind: sine, amplitude: 0.02, period: 1e4}
          - {kind: sine, amplitude: 0.025, period: 7000}
          - {kind: sine, amplitude: 0.015, period: 5000}  # as in Fig. 7(b); Fig. 6(b) prints 5e4

  # Relative window: Figs. 7 and 8, which are also the five cases of Fig. 9(b).
  relative_one:
    simulate:
      code: repetition
      cycles: *cycles
      shots: *many_shots
      noise:
        all: [0.06, {kind: sine, amplitude: 0.03, period: 1e4}]
    trials: *trials
    estimators: *relative
    logical: *figure_9

  relative_three:
    base: relative_one
    simulate: {noise: *three_sines}

  relative_fast:
    base: relative_one
    simulate:
      noise:
        all:
          - 0.06
          - {kind: sine, amplitude: 0.02, period: 3000}
          - {kind: sine, amplitude: 0.025, period: 2000}
          - {kind: sine, amplitude: 0.015, period: 1000}

  relative_fastest:
    base: relative_one
    simulate:
      shots: *fast_shots
      noise:
        all:
          - 0.06
          - {kind: sine, amplitude: 0.02, period: 500}
          - {kind: sine, amplitude: 0.025, period: 700}

  circuit_level:
    simulate: &circuit_level
      code: repetition
      noise_model: circuit
      cycles: *cycles
      shots: *many_shots
      noise: *table_1
    trials: *trials
    estimators: *relative
    logical: *figure_9

  # Decoding: Figs. 9(a), 10 and 11. In the last three, `scale` multiplies the noise by g*.
  window_sweep:
    simulate: *one_sine
    trials: *trials
    estimators:
      estimated: {method: sliding, window: $W}
    sweep: {W: *windows}
    logical:
      <<: *figure_9
      resolved: {<<: *resolved, shots: 2e5, predicted: true}

  uniform_sweep:
    simulate:
      code: repetition
      cycles: *cycles
      shots: *many_shots
      noise:
        all: [1, {kind: sine, amplitude: 0.5, period: 1e4}]
      scale: {all: $g}
    estimators: *relative
    sweep: {g: *levels}
    logical: &figure_10
      printed: {cycles: 100, shots: 5e5, start: *start}
      resolved: *resolved

  circuit_sweep:
    simulate:
      <<: *circuit_level
      noise:
        <<: *table_1
        d1: [1, {kind: sine, amplitude: 0.5, period: 10000}]
        d2: [1, {kind: sine, amplitude: 0.5, period: 8000}]
        d3: [1, {kind: sine, amplitude: 0.5, period: 9000}]
      scale: {data: $g}
    estimators: *relative
    sweep: {g: *levels}
    logical: *figure_10

  surface_sweep:
    simulate:
      code: surface
      basis: X
      cycles: *cycles
      shots: *many_shots
      noise:  # Table II
        d1: [1, {kind: sine, amplitude: 1, period: 5800}]
        d2: [1, {kind: sine, amplitude: 1, period: 9800}]
        d3: [1, {kind: sine, amplitude: 1, period: 4800}]
        d4: [1, {kind: sine, amplitude: 1, period: 8800}]
        d5: [1, {kind: sine, amplitude: 1, period: 12800}]
        d6: [1, {kind: sine, amplitude: 1, period: 7800}]
        d7: [1, {kind: sine, amplitude: 1, period: 11800}]
        d8: [1, {kind: sine, amplitude: 1, period: 6800}]
        d9: [1, {kind: sine, amplitude: 1, period: 10800}]
        a1: [1, {kind: sine, amplitude: 1, period: 5800}]
        a2: [1, {kind: sine, amplitude: 1, period: 9800}]
        a3: [1, {kind: sine, amplitude: 1, period: 4800}]
        a4: [1, {kind: sine, amplitude: 1, period: 8800}]
      scale: {all: $g}
    estimators: *relative
    sweep: {g: *levels}
    logical:
      printed: {cycles: 50, shots: 1e6, start: *start}
      resolved: *resolved

figures:
  fig01_methods:
    plot: methods_schematic
    caption: The three methods on a decoding graph, and what each makes of a drift without noise.
  fig02_window_response:
    plot: window_response
    caption: Gain and phase lag of the sliding window, for windows that are fractions of the record.
  fig03_sliding_repetition:
    plot: sliding_response
    scenarios: [repetition]
    caption: Sliding windows on the d=3 repetition code. Fitted gains and lags have 95% intervals.
  fig04_sliding_surface:
    plot: sliding_response
    scenarios: [surface]
    caption: Sliding windows on the X-DEM of the d=3 rotated surface code.
  fig05_band_pass:
    plot: band_pass
    scenarios: [two_bands]
    caption: A long window, a short one and their difference on a drift of two frequencies.
  fig06_iterative:
    plot: tracking
    scenarios: [iterative_two, iterative_three]
    caption: The iterative window on two and three frequencies, averaged over the bulk edges.
  fig07_relative:
    plot: tracking
    scenarios: [relative_one, relative_three, relative_fast, relative_fastest]
    caption: The relative window on ever faster drifts, averaged over the bulk edges.
  fig08_circuit_level:
    plot: edge_kinds
    scenarios: [circuit_level]
    caption: The relative window on every edge, under the circuit-level noise of Table I.
  fig09_mismatch: &mismatch
    plot: mismatch
    scenarios:
      [window_sweep, relative_one, relative_three, relative_fast, relative_fastest, circuit_level]
    options: {benchmark: printed}
    caption: >-
      Mismatch of the logical error rate by the paper's protocol, with 95% intervals.
      Cases 1-4 are the drifts of Fig. 7, and case 5 that of Fig. 8.
  fig09_mismatch_resolved:
    <<: *mismatch
    options: {benchmark: resolved}
    caption: Fig. 9 from short blocks all along the record, with ties broken alike.
  fig10_logical_repetition: &logical_repetition
    plot: logical
    scenarios: [uniform_sweep, circuit_sweep]
    options: &repetition_panels
      benchmark: printed
      xlabel: Physical error rate $g_*$
      titles: [Phenomenological noise, Circuit-level noise]
    caption: Estimated, true and static DEMs on the repetition code, by the paper's protocol.
  fig10_logical_repetition_resolved:
    <<: *logical_repetition
    options: {<<: *repetition_panels, benchmark: resolved}
    caption: Fig. 10 from short blocks all along the record, with ties broken alike.
  fig11_logical_surface: &logical_surface
    plot: logical
    scenarios: [surface_sweep]
    options: &surface_panels
      benchmark: printed
      xlabel: Physical error rate $g_*$
      titles: [Rotated surface code]
    caption: The three DEMs on the surface code with the drifts of Table II, by the paper's protocol.
  fig11_logical_surface_resolved:
    <<: *logical_surface
    options: {<<: *surface_panels, benchmark: resolved}
    caption: Fig. 11 from short blocks all along the record, with ties broken alike.
  fig12_window:
    plot: window_schematic
    caption: The sliding window on the space-time graph, and the edge that it averages.
  table1_circuit_noise:
    plot: noise_table
    scenarios: [circuit_level]
    caption: Table I, the drift of each qubit and gate in Fig. 8.
  table2_surface_noise:
    plot: noise_table
    scenarios: [surface_sweep]
    caption: Table II, the drift of each qubit in Fig. 11, with g0 and g1 in units of g*.
  claims:
    plot: claims
    scenarios:
      [repetition, surface, two_bands, iterative_two, iterative_three, relative_one, relative_three,
       relative_fast, relative_fastest, circuit_level, window_sweep, uniform_sweep, circuit_sweep,
       surface_sweep]
    options:
      figures:
        {repetition: "3", surface: "4", two_bands: "5", iterative_two: 6a, iterative_three: 6b,
         relative_one: 7a, relative_three: 7b, relative_fast: 7c, relative_fastest: 7d,
         circuit_level: "8", window_sweep: 9a, uniform_sweep: 10a, circuit_sweep: 10b,
         surface_sweep: "11"}
    caption: Each quantitative claim of the paper beside our value and its 95% interval.
