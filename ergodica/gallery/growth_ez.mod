// Stochastic growth with Epstein-Zin utility (Heiberger and Ruf, in Heiberger 2017, chapter 2)
// V is lifetime utility and CE its certainty equivalent. Risk aversion is 1 - alpha.
var c k z V CE;
varexo e;
parameters beta eta delta lambda sigma eis alpha;

beta = 0.95;     // discount factor
eta = 0.27;      // capital share
delta = 0.011;   // depreciation
lambda = 0.9;    // persistence of productivity
sigma = 0.0072;  // standard deviation of its innovation
eis = 0.5;       // elasticity of intertemporal substitution, other than 1
alpha = -4;      // early resolution of uncertainty is preferred if alpha < 1 - 1/eis

model;
  # rho = 1 - 1/eis;
  # SDF = beta*(c(+1)/c)^(rho-1)*(V(+1)/CE)^(alpha-rho);
  # Re = eta*exp(z(+1))*k^(eta-1) + 1 - delta;  // the return on equity
  [name='resources'] c + k = exp(z)*k(-1)^eta + (1-delta)*k(-1);
  [name='Euler'] 1 = SDF*Re;
  [name='utility'] V = (c^rho + beta*CE^rho)^(1/rho);
  [name='certainty equivalent'] 1 = (V(+1)/CE)^alpha;
  [name='productivity'] z = lambda*z(-1) + sigma*e;
end;

steady_state_model;
  z = 0;
  k = (eta/(1/beta - 1 + delta))^(1/(1-eta));
  c = k^eta - delta*k;
  V = c/(1-beta)^(eis/(eis-1));
  CE = V;
end;

shocks;
  var e; stderr 1;
end;
