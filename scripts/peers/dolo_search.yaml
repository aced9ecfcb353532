name: search
symbols:
  exogenous: [e]
  states: [N, Z]
  controls: [g]
  parameters: [beta, eta, phi, b, rho, sigma, omega, tau, c]
definitions: |
  x[t] = (g[t]/c)^tau - 1
  q[t] = ((x[t] + (x[t]^2)^0.5)/2)^(1/tau)
  C[t] = exp(Z[t])*N[t] - c*q[t]*(1 - N[t])
  w[t] = phi*exp(Z[t]) + (1-phi)*b + phi*c*q[t]
equations:
  arbitrage: |
    beta*(C[t+1]/C[t])^(-eta)*(exp(Z[t+1]) - w[t+1] + (1-omega)*g[t+1]) - g[t]  ⟂  -inf <= g[t] <= inf
  transition: |
    N[t] = (1-omega)*N[t-1] + q[t-1]*(1 - N[t-1])/(1 + q[t-1]^tau)^(1/tau)
    Z[t] = rho*Z[t-1] + e[t]
calibration:
  beta: 0.99^(1/3)
  eta: 2.0
  phi: 0.052
  b: 0.85
  rho: 0.95^(1/3)
  sigma: 0.0077
  omega: 0.05
  tau: 1.2897038729443342
  c: 1.3153675979624537
  N: 0.9
  Z: 0.0
  g: 1.0001*c
  e: 0.0
exogenous:
  e: !Normal
    Σ: [[sigma^2]]
domain:
  N: [0.05, 0.97]
  Z: [-0.21, 0.21]
options:
  grid: !Cartesian
    orders: [200, 50]
