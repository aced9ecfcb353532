// The equity premium with Epstein-Zin utility, in models M0 to M4 (Heiberger and Ruf, in Heiberger 2017, chapter 3)
// Choose one with -D CASE=M2.c, or defines={"CASE": "M2.c"}. All have costs of adjusting capital.
//   M0  hours are fixed                 M3  hours are set a quarter ahead
//   M1  hours clear the market          M4  the same in two sectors, for consumption and for investment
//   M2  the real wage is sticky
// Variant a has no habit, b a habit in last quarter's consumption, and c a slowly moving one. Where the source's best
// fit puts chi at zero the habit is left out, which saves a state; define CHI, and LAMBDA, to have it all the same.
@#ifndef CASE
  @#define CASE = "M0"
@#endif

// The cases that share a calibration, then the model, beta, psi, kappa, chi, lambda and mu (the source's table 3.2)
@#define FITS = [ \\
  (["M0"],                   0, 0.9874,   0.04265,  7.05,   0,    0,   0), \\
  (["M1.a"],                 1, 0.9873,   0.00635,  6.3,    0,    0,   0), \\
  (["M1.b", "M1.c"],         1, 0.988,    0.00715,  6.25,   0.3,  0,   0), \\
  (["M2.a"],                 2, 0.9875,   0.00588,  5.25,   0,    0,   0.5), \\
  (["M2.b"],                 2, 0.988,    0.00715,  6.25,   0.3,  0,   0), \\
  (["M2.c"],                 2, 0.988,    0.007775, 5.4,    0.49, 0.8, 0.65), \\
  (["M3.a"],                 3, 0.987485, 0.00643,  6.5,    0,    0,   0), \\
  (["M3.b", "M3.c"],         3, 0.98872,  0.0073,   5.3,    0.53, 0,   0), \\
  (["M4.a", "M4.b", "M4.c"], 4, 0.9884,   0.0086,   3.0625, 0,    0,   0)]
@#define FOUND = [fit for fit in FITS when CASE in fit[1]]
@#if length(FOUND) == 0
  @#error "CASE must be M0, or one of M1 to M4 with a variant a, b or c, as in M2.c"
@#endif
@#define FIT = FOUND[1]
@#define M = FIT[2]
@#ifndef CHI
  @#define CHI = FIT[6]
@#endif
@#ifndef LAMBDA
  @#define LAMBDA = FIT[7]
@#endif

// x is consumption above the habit, u the period's utility, V lifetime utility and CE its certainty equivalent.
// n is hours worked, and rf the gross safe rate from this quarter to the next.
var y c i n w x u V CE rf z;
varexo e;
parameters alpha delta rho sigma gamma beta psi kappa hours nu;

alpha = 0.27;    // capital share
delta = 0.011;   // depreciation
rho = 0.9;       // persistence of productivity
sigma = 0.0072;  // standard deviation of its innovation
gamma = 2;       // risk aversion
beta = @{FIT[3]};   // discount factor
psi = @{FIT[4]};    // elasticity of intertemporal substitution
kappa = @{FIT[5]};  // elasticity of Tobin's q in investment
@#if M == 0
  hours = 1;
@#else
  hours = 0.13;  // in the steady state, which fixes nu, the weight of consumption in utility
@#endif
@#if CHI > 0
  var h;  // next quarter's habit
  parameters chi lambda;
  chi = @{CHI};        // habit over consumption in the steady state
  lambda = @{LAMBDA};  // persistence of the habit
@#endif
@#if M == 2
  parameters mu;
  mu = @{FIT[8]};  // weight of last quarter's wage
@#elseif M == 3
  var nn;  // next quarter's hours
@#endif
@#if M < 4
  var k q;
@#else
  var kC kI nC nI iC iI qC qI wC wI p;  // nC and nI are next quarter's hours, and p is the price of investment
@#endif

model;
  # SDF = beta*(V(+1)/CE)^(1/psi - gamma)*(u(+1)/u)^(1 - 1/psi)*x/x(+1);
  [name='lifetime utility'] 1 = (1-beta)*(u/V)^(1 - 1/psi) + beta*(CE/V)^(1 - 1/psi);
  [name='certainty equivalent'] 1 = (V(+1)/CE)^(1-gamma);
  [name='safe rate'] 1 = SDF*rf;
  [name='productivity'] z = rho*z(-1) + sigma*e;
  [name='output'] y = c + i;
@#if CHI > 0
  [name='habit'] h = lambda*h(-1) + (1-lambda)*chi*c;
  [name='surplus'] x = c - h(-1);
@#else
  [name='surplus'] x = c;
@#endif

@#if M == 0
  [name='utility'] u = x;
  [name='labour supply'] n = hours;
@#else
  [name='utility'] u = x^nu*(1-n)^(1-nu);
@#endif
@#if M == 1
  [name='labour supply'] w = (1-nu)/nu*x/(1-n);
@#elseif M == 2
  [name='sticky wage'] w = w(-1)^mu*((1-nu)/nu*x/(1-n))^(1-mu);
@#elseif M == 3
  [name='hours'] n = nn(-1);
  [name='labour supply'] SDF*w(+1) = SDF*(1-nu)/nu*x(+1)/(1-nn);
@#endif

@#if M < 4
  # Re = (y(+1) - w(+1)*n(+1) - i(+1) + q(+1)*k(+1))/(q*k);  // the return on equity
  [name='production'] y = exp(z)*k(-1)^alpha*n^(1-alpha);
  [name='labour demand'] w = (1-alpha)*y/n;
  [name='capital'] k = (1 - delta + delta*((i/(delta*k(-1)))^(1-kappa) - kappa)/(1-kappa))*k(-1);
  [name='price of capital'] q = (i/(delta*k(-1)))^kappa;
  [name='Euler'] 1 = SDF*Re;
@#else
  # payoffC = c(+1) - wC(+1)*nC - p(+1)*iC(+1) + qC(+1)*kC(+1);
  # payoffI = p(+1)*i(+1) - wI(+1)*nI - p(+1)*iI(+1) + qI(+1)*kI(+1);
  # Re = (payoffC + payoffI)/(qC*kC + qI*kI);  // the return on the equity of both sectors
  [name='production, C'] c = exp(z)*kC(-1)^alpha*nC(-1)^(1-alpha);
  [name='production, I'] i = exp(z)*kI(-1)^alpha*nI(-1)^(1-alpha);
  [name='labour demand, C'] wC = (1-alpha)*c/nC(-1);
  [name='labour demand, I'] wI = (1-alpha)*p*i/nI(-1);
  [name='investment'] i = iC + iI;
  [name='hours'] n = nC(-1) + nI(-1);
  [name='mean wage'] w = (wC*nC(-1) + wI*nI(-1))/n;
  @#for j in ["C", "I"]
  [name='labour supply, @{j}'] SDF*w@{j}(+1) = SDF*(1-nu)/nu*x(+1)/(1 - nC - nI);
  [name='capital, @{j}'] k@{j} = (1 - delta + delta*((i@{j}/(delta*k@{j}(-1)))^(1-kappa) - kappa)/(1-kappa))*k@{j}(-1);
  [name='price of capital, @{j}'] q@{j} = p*(i@{j}/(delta*k@{j}(-1)))^kappa;
  [name='Euler, @{j}'] q@{j}*k@{j} = SDF*payoff@{j};
  @#endfor
@#endif
end;

steady_state_model;
  intensity = (alpha/(1/beta - 1 + delta))^(1/(1-alpha));  // capital per hour
  z = 0; rf = 1/beta; n = hours;
  y = intensity^alpha*n; i = delta*intensity*n; c = y - i; w = (1-alpha)*y/n;
@#if CHI > 0
  h = chi*c; x = c - h;
@#else
  x = c;
@#endif
  nu = x/(x + w*(1-n));
  u = x^nu*(1-n)^(1-nu); V = u; CE = u;
@#if M == 3
  nn = n;
@#endif
@#if M < 4
  k = intensity*n; q = 1;
@#else
  nC = n*c/y; kC = intensity*nC; iC = delta*kC; qC = 1; wC = w;
  nI = n*i/y; kI = intensity*nI; iI = delta*kI; qI = 1; wI = w;
  p = 1;
@#endif
end;

shocks;
  var e; stderr 1;
end;
