// A farmer who can neither sell capital nor borrow beyond a limit
// After a bad harvest either constraint may bind, or both. mu and nu are their multipliers, in units of consumption.
var c i k b mu nu z;
varexo e;
parameters alpha beta gamma delta r limit cost rho sigma;

alpha = 0.3;   // capital share
beta = 0.95;   // discount factor
gamma = 2;     // relative risk aversion
delta = 0.03;  // depreciation
r = 0.03;      // interest rate
limit = 0.3;   // the most that the farmer may owe
cost = 2;      // of installing capital
rho = 0.7;     // persistence of productivity
sigma = 0.1;   // standard deviation of its innovation

model;
  # discount = beta*(c(+1)/c)^(-gamma);
  # rate = i/k(-1) - delta;
  # rate_next = i(+1)/k - delta;
  # price = 1 + cost*rate - mu;
  # price_next = 1 + cost*rate_next - mu(+1);
  [name='budget'] c + i + cost/2*rate^2*k(-1) + b = exp(z)*k(-1)^alpha + (1 + r)*b(-1);
  [name='accumulation'] k = (1 - delta)*k(-1) + i;
  [name='capital'] price = discount*(alpha*exp(z(+1))*k^(alpha - 1) + cost*rate_next*(rate_next/2 + delta) + (1 - delta)*price_next);
  [name='bonds'] 1 - nu = discount*(1 + r);
  [name='irreversibility', mcp='i > 0'] mu = 0;
  [name='borrowing limit', mcp='b > -limit'] nu = 0;
  [name='productivity'] z = rho*z(-1) + e;
end;

initval;
  k = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  i = delta*k; b = -limit; c = k^alpha - i + r*b; nu = 1 - beta*(1 + r);
end;

shocks;
  var e; stderr sigma;
end;
