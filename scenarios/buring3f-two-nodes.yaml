# Nodes 9 and 43 of Buring 3F. The paper's "9 and 43" is the chance that at least one of them is reached.
# It does not print the paths to node 43. One path of ours stands for them: DE and AC, its cut sets of order 1.
name: Buring 3F, nodes 9 and 43
evaluator: cut_sets
network: ../networks/buring3f-two-nodes.csv
failures:
  pipes: {availability: 1, hazard: rayleigh, age: 19}   # perfect, but for those below
  links: {DA: {survival: 0.9643}, AC: {survival: 0.9941}}
options: {max_order: 6, measure: survival}
sweep:
  - {name: node 9, options.targets: 9}
  - {name: node 43, options.targets: 43}
  - {name: either, options.require: any}
  - {name: both, options.require: all}
