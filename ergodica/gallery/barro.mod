// Asset prices with rare disasters (Barro 2006)
// Annual, with one size of disaster and no default. pd is the price of the tree over its dividend, Rf the gross safe
// rate, and Re the gross return that is expected on the tree.
var pd Rf Re growth;
varexo e disaster;
parameters rho gamma g sigma p b;

rho = 0.03;    // rate of time preference
gamma = 4;     // relative risk aversion
g = 0.025;     // growth in normal times
sigma = 0.02;  // and its standard deviation
p = 0.017;     // probability of a disaster
b = 0.4;       // share of output that it destroys

model;
  # discount = exp(-rho - gamma*growth(+1));
  # payoff = exp(growth(+1))*(1 + pd(+1));
  [name='tree'] pd = discount*payoff;
  [name='safe rate'] 1 = discount*Rf;
  [name='expected return'] Re = payoff/pd;
  [name='growth'] growth = g + e + log(1 - b)*disaster;
end;

initval;
  pd = 10; Rf = 1.1; Re = 1.1; growth = g;
end;

shocks;
  var e; stderr sigma;
end;

markov_chain(name=event);
  disaster = [0, 1];
  probabilities = [1 - p, p];
end;
