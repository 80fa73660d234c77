# yaml-language-server: $schema=schema.json
#
# The default method beside the paper's three, on five of the paper's scenarios:
#   snakemake --cores 2 results/figures/methods.png --configfile config/methods.yaml
# Without that target, all of config.yaml runs as well.

extends: config.yaml

definitions:
  # Each of the paper's methods chooses its own window from the events.
  methods: &methods
    sliding: {method: sliding}
    iterative: {method: iterative}
    relative: {method: relative}
    auto: {}
  # The paper gives no number of shots. Ten keep the figure to a few minutes.
  compared: &compared
    simulate: {shots: 10}
    estimators: {<<: *methods, estimated: null}

scenarios:
  methods_3:
    base: repetition
    estimators: {<<: *methods, w1500: null, w5000: null, w12000: null}
  methods_6b: {<<: *compared, base: iterative_three}
  methods_7b: {<<: *compared, base: relative_three, logical: null}
  methods_7d: {<<: *compared, base: relative_fastest, logical: null}
  methods_8: {<<: *compared, base: circuit_level, logical: null}

figures:
  methods:
    plot: methods
    scenarios: [methods_3, methods_6b, methods_7b, methods_7d, methods_8]
    options: {titles: [Fig. 3, Fig. 6(b), Fig. 7(b), Fig. 7(d), Fig. 8]}
    caption: >-
      The default method beside the paper's, each with its window chosen from the events. Every
      drift here is a sum of sines, which it can fit as such; the suite has other shapes.
