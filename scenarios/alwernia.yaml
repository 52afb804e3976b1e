# The three main sewers of Alwernia, from Kubala, Królikowska and Wawrentowicz (2018).
# The paper gives the inflows as 16, 21 and 63 % of the flow. The total of 10 L/s is ours: it scales only the volumes.
name: Alwernia main sewers
evaluator: sewer
network: ../networks/alwernia.csv
failures:
  pipes: {rate: 0.4e-4 /km/h, repair: 10 h}
options:
  method: exact   # or graph, or substitution
