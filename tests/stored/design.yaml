name: Stored design
network: ../../networks/wagner1988.inp
failures:
  pipes: {availability_per_km: 0.99492, repair: 72 h}
service: {min_pressure: 27.5 m}
conditions: {demand_model: demand_driven, demand_multiplier: 1.5}
options: {max_failures: 2}
design:
  target_reliability: 0.98
  new_pipes:
    - {id: "68", from: "160", to: "170", length: 6000 ft, roughness: 130, sizes: [{diameter: 12 in, cost: 29.2 /ft}]}
  rehabilitate: [{pipes: ["6", "48"], roughness: 125, cost: 17 /ft}]
  search: {method: enumerate}
