// A zero lower bound with Rotemberg prices and a smoothed policy rule (after Gavin, Keen, Richter and Throckmorton 2015)
// The rule smooths the notional rate Rn, so a spell at the bound is made up for later. Rates are gross and quarterly.
// With -D SHOCKS=3, technology and policy shocks join the one to patience, which makes four states.
@#ifndef SHOCKS
  @#define SHOCKS = 1
@#endif

var c y Pi R Rn d;
varexo ed;
parameters beta epsilon kappa nu chi target phi_pi phi_y smoothing rho_d sigma_d hours;

beta = 0.995;     // discount factor
epsilon = 6;      // elasticity of demand
kappa = 59.11;    // cost of changing prices
nu = 0.5;         // inverse Frisch elasticity
target = 1.006;   // inflation target
phi_pi = 1.5;     // response of the policy rate to inflation
phi_y = 0.1;      // and to consumption
smoothing = 0.5;  // weight of last quarter's notional rate
rho_d = 0.8;      // persistence of patience
sigma_d = 0.003;  // standard deviation of its innovation
hours = 1/3;      // in the steady state, which sets the weight of work
chi = (epsilon - 1)/epsilon/hours^(1 + nu);

@#if SHOCKS == 3
  var a;
  varexo ea em;
  parameters rho_a sigma_a sigma_m;
  rho_a = 0.9; sigma_a = 0.0025; sigma_m = 0.001;
@#endif

model;
@#if SHOCKS == 3
  # A = exp(a);
  # surprise = exp(em);
  [name='technology'] a = rho_a*a(-1) + ea;
@#else
  # A = 1;
  # surprise = 1;
@#endif
  # discount = beta*exp(d)*c/c(+1);
  # gap = Pi/target - 1;
  # gap_next = Pi(+1)/target - 1;
  # marginal_cost = chi*(y/A)^nu*c/A;
  [name='Euler'] 1 = discount*R/Pi(+1);
  [name='pricing'] kappa*gap*(1 + gap) = 1 - epsilon + epsilon*marginal_cost + kappa*discount*gap_next*(1 + gap_next)*y(+1)/y;
  [name='resources'] c = y*(1 - kappa/2*gap^2);
  [name='policy rule'] Rn = Rn(-1)^smoothing*(target/beta*(Pi/target)^phi_pi*(c/hours)^phi_y)^(1 - smoothing)*surprise;
  [name='zero lower bound'] R = max(Rn, 1);
  [name='patience'] d = rho_d*d(-1) + ed;
end;

initval;
  c = hours; y = hours; Pi = target; Rn = target/beta; R = Rn;
end;

shocks;
  var ed; stderr sigma_d;
@#if SHOCKS == 3
  var ea; stderr sigma_a;
  var em; stderr sigma_m;
@#endif
end;
