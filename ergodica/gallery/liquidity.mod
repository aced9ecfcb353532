// Liquidity effects of money, with decisions made before shocks are seen (Christiano and Eichenbaum 1991)
// Quantities are scaled by trend and prices by money. The macro variable `information` is "limited", "full",
// "intermediate", "fuerst" or "sluggish". The mixed models see technology at once, and treat money as one of those does:
// "basic_sluggish" and "limited_employment". The paper gives no sizes for the shocks, so those are ours.
@#ifndef information
  @#define information = "limited"
@#endif
@#if information == "limited"
  @#define unseen = ["et ex", "ex", "ex"]
@#elseif information == "full"
  @#define unseen = ["", "", ""]
@#elseif information == "intermediate" || information == "limited_employment"
  @#define unseen = ["ex", "ex", "ex"]
@#elseif information == "fuerst"
  @#define unseen = ["et ex", "", ""]
@#elseif information == "sluggish"
  @#define unseen = ["et ex", "", "ex"]
@#elseif information == "basic_sluggish"
  @#define unseen = ["ex", "", "ex"]
@#else
  @#error "information must be limited, full, intermediate, fuerst, sluggish, basic_sluggish or limited_employment"
@#endif

var k      // capital for next period
    H1 H2  // hours early and late in the period
    w1     // the early wage
    n      // deposits, as a share of money
    c p y R
    uc     // marginal utility of consumption
    theta x;
varexo et ex;
parameters alpha beta gamma delta mu nu psi r rho xbar rho_theta rho_x sigma_theta sigma_x betas;

alpha = 0.36;         // capital share
beta = 1.03^(-0.25);  // discount factor
gamma = 2/3;          // weight of leisure
delta = 0.02;         // depreciation
mu = 0.004;           // growth
nu = 0.5;             // weight of late hours in production
psi = -2;             // curvature of utility
r = 0.01;             // reserve requirement
rho = 10/9;           // substitution between early and late hours
xbar = 0.012;         // mean growth of money
rho_theta = 0.95;
rho_x = 0.81;
sigma_theta = 0.01;
sigma_x = 0.003;
betas = beta*exp(mu*(1-gamma)*psi);

model;
  # bundle = (1-nu)*H1^(1/rho) + nu*H2^(1/rho);
  # fH1 = (1-alpha)*y*(1-nu)*H1^(1/rho-1)/bundle;
  # fH2 = (1-alpha)*y*nu*H2^(1/rho-1)/bundle;
  # undepreciated = (1-delta)*exp(-mu);
  # loans = (1-r)*(n + x);
  # spending = 1 - n + loans;
  # zeta = (1-gamma)/gamma*(loans - w1*H1)/spending;
  # mrs = gamma/(1-gamma)*c/(1 - H1 - H2);
  # cash = uc(+1)/(p(+1)*(1+x));  // the value of a unit of money carried into next period

  [name='production']   y = exp(-alpha*mu)*k(-1)^alpha*(exp(theta)*bundle^rho)^(1-alpha);
  [name='resources']    c = y + undepreciated*k(-1) - k;
  [name='cash in advance'] p = spending/c;
  [name='late hours']   H2 = zeta/(1+zeta)*(1 - H1);
  [name='marginal utility'] uc = (1-gamma)*c^((1-gamma)*psi - 1)*(1 - H1 - H2)^(gamma*psi);
  [name='interest']     R = r + (1-r)*fH2/mrs;

  [name='deposits', decision='n', before='@{unseen[1]}']
  uc/p = betas*cash*R;
  [name='early labour supply', decision='w1', before='@{unseen[2]}']
  uc*mrs = uc*w1/p;
  [name='early labour demand', decision='H1', before='@{unseen[2]}']
  cash*p*fH1 = cash*w1*fH2/mrs;
  [name='investment', decision='k', before='@{unseen[3]}']
  cash = betas*uc(+2)/(p(+2)*(1+x(+1)))*(alpha*y(+1)/k + undepreciated)*p(+1)/p;

  [name='technology']   theta = rho_theta*theta(-1) + et;
  [name='money growth'] x = (1-rho_x)*xbar + rho_x*x(-1) + ex;
end;

initval;
  x = xbar; k = 5.9; H1 = 0.148; H2 = 0.148; w1 = 2.85; n = 0.84;
  y = 0.55; c = 0.41; p = 2.4; uc = 2.3; R = 1.02;
end;

shocks;
  var et; stderr sigma_theta;
  var ex; stderr sigma_x;
end;
