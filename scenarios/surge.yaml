# The three devices of Jain and Singhal. Their rates are the authors' judgement, not data.
# The paper gives no major rate, repair times or costs: those are ours, for illustration.
name: Three surge protection devices
evaluator: surge
options:
  minor_rate: 0.1 /year
  major_rate: 0.05 /year
  devices:
    stronger pipework: {rate: 0.1 /year, cost: 400000}
    one-way surge tank: {rate: 0.2 /year, cost: 150000, yearly_cost: 2000}
    relief valve: {rate: 0.3 /year, cost: 30000, yearly_cost: 3000, repair: 24 h}
  times: [0 year, 1 year, 2 year, 3 year, 4 year, 5 year, 6 year, 8 year, 10 year, 12 year, 15 year, 20 year]
  repair: {distribution: lognormal, mean: 72 h, sd: 48 h}
  failure_cost: 120000
  horizon: 30 year
  discount_rate: 4 %
