// Real business cycles with a floor under investment, on a chain of two states (after Guerrieri and Iacoviello 2015)
// mu is the floor's multiplier in units of consumption. It binds whenever productivity is low.
var c i k mu;
varexo z;
parameters alpha beta gamma delta floor stay;

alpha = 0.36;   // capital share
beta = 0.99;    // discount factor
gamma = 2;      // relative risk aversion
delta = 0.025;  // depreciation
floor = 0.975;  // the least investment, as a share of its steady state
stay = 0.9;     // the chance that productivity stays as it is

model;
  # usual = delta*(alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  [name='resources'] c = z*k(-1)^alpha - i;
  [name='capital'] k = (1 - delta)*k(-1) + i;
  [name='Euler'] 1 - mu = beta*(c(+1)/c)^(-gamma)*(alpha*z(+1)*k^(alpha - 1) + (1 - delta)*(1 - mu(+1)));
  [name='floor', mcp='i > floor*usual'] mu = 0;
end;

initval;
  k = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  i = delta*k; c = k^alpha - i;
end;

markov_chain(name=s);
  z = [0.99, 1.01];
  transition = [stay, 1 - stay; 1 - stay, stay];
end;
