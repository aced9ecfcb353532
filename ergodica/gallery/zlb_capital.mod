// A zero lower bound with capital, habits and a smoothed policy rule: eight states
// Prices are sticky as in Rotemberg (1982), and changing investment is costly as in Christiano, Eichenbaum and Evans (2005).
// lambda is marginal utility, q the price of capital and mc real marginal cost. Rates are gross and quarterly.
var c i k y n w mc lambda q Pi R Rn d a u;
varexo ed ea eu em;
parameters beta h nu alpha delta adjustment epsilon kappa target phi_pi phi_y smoothing chi;

beta = 0.9949;     // discount factor
h = 0.6;           // habit
nu = 0.5;          // inverse Frisch elasticity
alpha = 0.33;      // capital share
delta = 0.025;     // depreciation
adjustment = 3;    // cost of changing investment
epsilon = 6;       // elasticity of demand
kappa = 100;       // cost of changing prices
target = 1.005;    // inflation target
phi_pi = 2;        // response of the policy rate to inflation
phi_y = 0.125;     // and to output
smoothing = 0.7;   // weight of last quarter's notional rate

model;
  # discount = beta*lambda(+1)/lambda;
  # gap = Pi/target - 1;
  # gap_next = Pi(+1)/target - 1;
  # growth = i/i(-1) - 1;
  # growth_next = i(+1)/i - 1;
  [name='marginal utility'] lambda = 1/(c - h*c(-1));
  [name='labour supply'] w = chi*n^nu/lambda;
  [name='bonds'] 1 = discount*exp(d)*R/Pi(+1);
  [name='capital'] q = discount*(alpha*mc(+1)*y(+1)/k + (1 - delta)*q(+1));
  [name='investment'] 1 = q*exp(u)*(1 - adjustment/2*growth^2 - adjustment*growth*(1 + growth))
      + discount*q(+1)*exp(u(+1))*adjustment*growth_next*(1 + growth_next)^2;
  [name='pricing'] kappa*gap*(1 + gap) = 1 - epsilon + epsilon*mc + kappa*discount*gap_next*(1 + gap_next)*y(+1)/y;
  [name='production'] y = exp(a)*k(-1)^alpha*n^(1 - alpha);
  [name='labour demand'] w = (1 - alpha)*mc*y/n;
  [name='accumulation'] k = (1 - delta)*k(-1) + exp(u)*i*(1 - adjustment/2*growth^2);
  [name='resources'] c + i = y*(1 - kappa/2*gap^2);
  [name='policy rule'] Rn = Rn(-1)^smoothing*(target/beta*(Pi/target)^phi_pi*(y/steady_state(y))^phi_y)^(1 - smoothing)*exp(em);
  [name='zero lower bound'] R = max(Rn, 1);
  [name='risk premium'] d = 0.8*d(-1) + ed;
  [name='technology'] a = 0.9*a(-1) + ea;
  [name='efficiency of investment'] u = 0.7*u(-1) + eu;
end;

steady_state_model;
  Pi = target; Rn = target/beta; R = Rn; q = 1; n = 1/3; mc = (epsilon - 1)/epsilon;
  k = n*(alpha*mc/(1/beta - 1 + delta))^(1/(1 - alpha));
  y = k^alpha*n^(1 - alpha); i = delta*k; c = y - i;
  w = (1 - alpha)*mc*y/n; lambda = 1/((1 - h)*c); chi = w*lambda/n^nu;
end;

shocks;
  var ed; stderr 0.0025; var ea; stderr 0.004; var eu; stderr 0.008; var em; stderr 0.0012;
end;
