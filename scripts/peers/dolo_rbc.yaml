name: rbc
symbols:
  exogenous: [e]
  states: [k, z]
  controls: [n]
  parameters: [alpha, beta, delta, rho, theta, eta, tau]
definitions: |
  y[t] = exp(z[t])*k[t]^theta*n[t]^(1-theta)
  c[t] = (1-theta)*alpha/(1-alpha)*y[t]/n[t]*(1-n[t])
  m[t] = c[t]^(alpha*(1-eta)-1)*(1-n[t])^((1-alpha)*(1-eta))
equations:
  arbitrage: |
    beta*m[t+1]/m[t]*(1 - delta + theta*y[t+1]/k[t+1]) - 1  ⟂  -inf <= n[t] <= inf
  transition: |
    k[t] = (1-delta)*k[t-1] + y[t-1] - c[t-1]
    z[t] = rho*z[t-1] + e[t]
calibration:
  alpha: 0.35
  beta: 0.99
  delta: 0.025
  rho: 0.95
  theta: 0.36
  eta: 5.0
  tau: 0.007
  ratio: theta/(1/beta - 1 + delta)
  n: 1/(1 + (1-alpha)*(1 - delta*ratio)/(alpha*(1-theta)))
  k: n*ratio^(1/(1-theta))
  z: 0.0
  e: 0.0
exogenous:
  e: !Normal
    Σ: [[tau^2]]
domain:
  k: [0.85*k, 1.15*k]
  z: [-0.083, 0.083]
options:
  grid: !Cartesian
    orders: [20, 20]
