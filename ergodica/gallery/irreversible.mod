// The growth model with irreversible investment (after Christiano and Fisher 2000)
// mu is the multiplier on i >= 0, in units of consumption, so that 1 - mu is the price of capital.
var c i k y mu z;
varexo e;
parameters alpha beta gamma delta rho sigma;

alpha = 0.3;   // capital share
beta = 0.96;   // discount factor
gamma = 1;     // relative risk aversion
delta = 0.05;  // depreciation
rho = 0.6;     // persistence of productivity
sigma = 0.1;   // standard deviation of its innovation

model;
  [name='production'] y = exp(z)*k(-1)^alpha;
  [name='resources'] c = y - i;
  [name='capital'] k = (1-delta)*k(-1) + i;
  [name='Euler'] 1 - mu = beta*(c(+1)/c)^(-gamma)*(alpha*y(+1)/k + (1-delta)*(1 - mu(+1)));
  [name='irreversibility', mcp='i > 0'] mu = 0;
  [name='productivity'] z = rho*z(-1) + e;
end;

initval;
  k = (alpha/(1/beta - 1 + delta))^(1/(1-alpha));
  y = k^alpha; i = delta*k; c = y - i;
end;

shocks;
  var e; stderr sigma;
end;
