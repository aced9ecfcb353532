// Real business cycles with a choice of hours (the model of Heiberger and Maussner 2018)
// Productivity has mean one whatever tau is. V is lifetime utility, which is logarithmic at eta = 1.
var y c i n k z lambda V;
varexo e;
parameters alpha beta delta rho theta eta tau;

alpha = 0.35;   // weight of consumption in utility
beta = 0.99;    // discount factor
delta = 0.025;  // depreciation
rho = 0.95;     // persistence of productivity
theta = 0.36;   // capital share
eta = 5;        // curvature of utility
tau = 0.007;    // standard deviation of the innovation

model;
  # bundle = c^alpha*(1-n)^(1-alpha);
  # utility = (eta == 1)*log(bundle) + (eta != 1)*bundle^(1-eta)/(1 - eta + (eta == 1));
  [name='production']      y = exp(z)*k(-1)^theta*n^(1-theta);
  [name='resources']       c + i = y;
  [name='capital']         k = i + (1-delta)*k(-1);
  [name='labour supply']   (1-alpha)*c*n = alpha*(1-theta)*y*(1-n);
  [name='marginal utility'] lambda = alpha*bundle^(1-eta)/c;
  [name='Euler']           lambda = beta*lambda(+1)*(theta*y(+1)/k + 1 - delta);
  [name='welfare']         V = utility + beta*V(+1);
  [name='productivity']    z = rho*z(-1) + e;
end;

steady_state_model;
  ratio = theta/(1/beta - 1 + delta);  // capital over output
  n = 1/(1 + (1-alpha)*(1 - delta*ratio)/(alpha*(1-theta)));
  k = n*ratio^(1/(1-theta));
  y = k/ratio;
  i = delta*k;
  c = y - i;
  x = c^alpha*(1-n)^(1-alpha);
  lambda = alpha*x^(1-eta)/c;
  V = ((eta == 1)*log(x) + (eta != 1)*x^(1-eta)/(1 - eta + (eta == 1)))/(1-beta);
  z = 0;
end;

shocks;
  var e; stderr tau; mean -tau^2/(2*(1+rho));
end;
