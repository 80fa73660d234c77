# yaml-language-server: $schema=../schema.json
# A recorded experiment in place of a simulation:
#   snakemake --cores 2 --configfile config/examples/recorded.yaml
# The files in lab/ stand in for yours. They were sampled with stim, with a burst at shot 12,000.
results: results/recorded

scenarios:
  my_run:
    record: # paths are relative to the working directory
      circuit: config/examples/lab/circuit.stim # noisy or ideal; or `dem:`
      events: config/examples/lab/events.b8 # a list is read as consecutive runs
      flips: config/examples/lab/flips.b8 # optional: with it the record is decoded
      decoders: [matching, correlated]
      # One of Google's experiment folders needs none of the three files above:
      # folder: surface_code_bX_d3_r25_center_5_3
    estimators:
      static: {method: static} # the first is what tables/my_run_logical.csv compares with
      sliding: {method: sliding, window: 200}
      auto: {}
    export: [rates, findings, report] # under exports/my_run/; `driftdem dem` reads the rates

figures:
  my_run: {plot: rates, scenarios: [my_run], caption: Error rates against shots.}
