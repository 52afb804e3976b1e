# NetRel's design problem: two new pipes, and relining of the 14 old ones. Unit costs are those of Anytown.
# At its usual demand the network meets the target as it is, so it is loaded here at 1.5 times that.
name: Wagner network, cheapest works for a reliability of 0.98
network: ../networks/wagner1988.inp
failures:
  pipes: {availability_per_km: 0.99492, repair: 72 h}
  pumps: {availability: 0.9543, repair: 52 h}
service:
  min_pressure: 27.5 m
conditions:
  demand_model: demand_driven
  demand_multiplier: 1.5
  tanks: {all: full}
options: {method: decomposition, tolerance: 1e-3}
design:
  target_reliability: 0.98
  new_pipes:
    - {id: "54", from: "120", to: "160", length: 9000 ft, roughness: 130, sizes: [{diameter: 12 in, cost: 29.2 /ft}]}
    - {id: "68", from: "160", to: "170", length: 6000 ft, roughness: 130, sizes: [{diameter: 12 in, cost: 29.2 /ft}]}
  rehabilitate:
    - {pipes: ["2"], roughness: 125, cost: 19.8 /ft}
    - {pipes: ["6", "8", "10", "12", "14", "16", "18", "20", "22", "24", "26", "28", "48"], roughness: 125, cost: 17 /ft}
  search: {method: ga, seed: 0}
