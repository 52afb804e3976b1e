# District meter area Buring 3F in Malang: the five paths to node 9, Table 3 of Delvion, Abusini and Pramoedyo (2018).
# The paper's figure for DA is a survival since laying. The age is the one that it prints, that of segment A.
name: Buring 3F, node 9
evaluator: cut_sets
network: ../networks/buring3f-paths.csv
failures:
  pipes: {availability: 1, hazard: rayleigh, age: 19}   # perfect, but for those below
  links: {DA: {survival: 0.9643}}
options:
  targets: 9
  max_order: 5
  measure: survival
  years: [0, 5, 10, 20, 30]
