// A household with a borrowing limit and income on a Markov chain, at given prices (Aiyagari 1994)
var c a;
varexo z;
parameters beta gamma r w rho spread states;

beta = 0.96;   // discount factor
gamma = 3;     // relative risk aversion
r = 0.03;      // interest rate
w = 1;         // wage
rho = 0.9;     // persistence of log income
spread = 0.2;  // and its standard deviation
states = 7;    // of the chain

model;
  [name='budget'] a = (1 + r)*a(-1) + w*exp(z) - c;
  [name='borrowing limit', mcp='a > 0'] 1 = beta*(1 + r)*(c(+1)/c)^(-gamma);
end;

initval;
  c = w; a = 0;
end;

markov_chain(name=income);
  z = rouwenhorst(states, rho, spread*sqrt(1 - rho^2));
end;
