// A household with risky income and a borrowing limit (after Deaton 1991)
// It is impatient, so without risk it would sit at the limit.
var c a y z;
varexo e;
parameters beta gamma r limit rho sigma;

beta = 0.95;   // discount factor
gamma = 2;     // relative risk aversion
r = 0.03;      // interest rate
limit = 0;     // the most that it may owe
rho = 0.8;     // persistence of income
sigma = 0.1;   // standard deviation of its innovation

model;
  [name='income'] y = exp(z);
  [name='budget'] a = (1+r)*a(-1) + y - c;
  [name='borrowing limit', mcp='a > -limit'] 1 = beta*(1+r)*(c(+1)/c)^(-gamma);
  [name='income process'] z = rho*z(-1) + e;
end;

initval;
  y = 1; c = 1; a = -limit;
end;

shocks;
  var e; stderr sigma;
end;
