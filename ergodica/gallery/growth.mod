// The stochastic growth model
// With gamma = 1 and delta = 1 it is Brock and Mirman's (1972), where k = alpha*beta*y.
var c k y z;
varexo e;
parameters alpha beta gamma delta rho sigma;

alpha = 0.36;   // capital share
beta = 0.99;    // discount factor
gamma = 2;      // relative risk aversion
delta = 0.025;  // depreciation
rho = 0.95;     // persistence of productivity
sigma = 0.01;   // standard deviation of its innovation

model;
  [name='production']   y = exp(z)*k(-1)^alpha;
  [name='resources']    k = y - c + (1-delta)*k(-1);
  [name='Euler']        c^(-gamma) = beta*c(+1)^(-gamma)*(alpha*y(+1)/k + 1 - delta);
  [name='productivity'] z = rho*z(-1) + e;
end;

initval;
  k = (alpha/(1/beta - 1 + delta))^(1/(1-alpha));
  y = k^alpha;
  c = y - delta*k;
end;

shocks;
  var e; stderr sigma;
end;
