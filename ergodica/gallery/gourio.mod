// Production with a probability of disaster that varies over time (after Gourio 2012)
// Quarterly, and relative to productivity. A disaster destroys the same share of productivity and of capital.
// V is lifetime utility, CE its certainty equivalent, odds the log odds of a disaster next quarter, and Rf the safe rate.
var c n y i k V CE Rf odds growth;
varexo e eo disaster;
parameters alpha delta beta upsilon gamma theta mu sigma b rho spread average adjustment ik;

alpha = 0.34; delta = 0.02;  // capital share and depreciation
beta = 0.994;                // discount factor
upsilon = 0.3;               // weight of consumption against leisure
gamma = 0.5; theta = 6;      // inverse elasticity of intertemporal substitution, and risk aversion
mu = 0.0025; sigma = 0.01;   // mean and standard deviation of growth in normal times
b = 0.43;                    // share that a disaster destroys
average = 0.00425;           // mean odds of a disaster
rho = 0.92; spread = 1;      // persistence and standard deviation of their logarithm
adjustment = 0.15;           // curvature of the cost of investing
ik = exp(mu) - 1 + delta;

model;
  # K = k(-1)*exp(-mu - e);
  # K_next = k*exp(-mu - e(+1));
  # G = exp(growth(+1));
  # u = c^upsilon*(1 - n)^(1 - upsilon);
  # u_next = c(+1)^upsilon*(1 - n(+1))^(1 - upsilon);
  # luck = G^upsilon*V(+1)/CE;
  # discount = beta*G^(upsilon*(1 - gamma) - 1)*(u_next/u)^(1 - gamma)*c/c(+1)*luck^(gamma - theta);
  # q = (i/K/ik)^adjustment;
  # q_next = (i(+1)/K_next/ik)^adjustment;
  [name='production'] y = K^alpha*n^(1 - alpha);
  [name='resources'] c + i = y;
  [name='accumulation'] k = K*(1 - delta + (ik^adjustment*(i/K)^(1 - adjustment) - adjustment*ik)/(1 - adjustment));
  [name='labour'] (1 - upsilon)*c/(1 - n) = upsilon*(1 - alpha)*y/n;
  [name='utility'] V^(1 - gamma) = (1 - beta)*u^(1 - gamma) + beta*CE^(1 - gamma);
  [name='certainty equivalent'] 1 = luck^(1 - theta);
  [name='capital'] q = discount*(1 - b*disaster(+1))*(alpha*y(+1) - i(+1) + q_next*k(+1))/K_next;
  [name='safe rate'] 1 = discount*Rf;
  [name='growth'] growth = mu + e + log(1 - b)*disaster;
  [name='risk'] odds = (1 - rho)*(log(average) - spread^2/2) + rho*odds(-1) + eo;
end;

initval;
  n = 0.27; k = 11; y = 0.95; i = 0.25; c = 0.7; V = 0.8; CE = 0.8; Rf = 1.007;
  odds = log(average) - spread^2/2; growth = mu;
end;

shocks;
  var e; stderr sigma;
  var eo; stderr spread*sqrt(1 - rho^2);
end;

markov_chain(name=event);
  disaster = [0, 1];
  probabilities = [1/(1 + exp(odds(-1))), 1/(1 + exp(-odds(-1)))];
end;
