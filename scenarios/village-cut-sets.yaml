# A made-up village with no hydraulic model: a table of segments, and the break records of their components.
name: Village school supply
evaluator: cut_sets
network: ../networks/village-segments.csv
failures:
  pipes: {hazard: rayleigh, repair: 48 h}
  table: ../networks/village-records.csv
options:
  sources: [spring, well]
  targets: school
  max_order: 4
  years: [0, 10, 20, 30]
