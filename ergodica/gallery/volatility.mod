// Growth with time-varying risk in productivity (Benigno, Benigno and Nistico 2010, section 4)
// c, k and a are logs. The macro variable `process` makes u the "variance" of the shock to a, its "stderr", or the
// "log" of its standard deviation. The paper's unit-sized example is sigma = 1, tau = 1.
@#ifndef process
  @#define process = "variance"
@#endif

var c k a u;
varexo ea ev;
parameters alpha beta gamma delta rho lambda sigma tau;

alpha = 0.3;    // capital share
beta = 0.95;    // discount factor
gamma = 2;      // relative risk aversion
delta = 1;      // depreciation
rho = 0;        // persistence of productivity
lambda = 0.5;   // persistence of risk
sigma = 0.05;   // standard deviation of the shock to productivity, at the steady state
tau = 0.15;     // standard deviation of the shock to risk, relative to its steady state

model;
  [name='resources']    exp(k) = exp(a + alpha*k(-1)) + (1-delta)*exp(k(-1)) - exp(c);
  [name='Euler']        exp(-gamma*c) = beta*exp(-gamma*c(+1))*(alpha*exp(a(+1) + (alpha-1)*k) + 1 - delta);
@#if process == "variance"
  [name='productivity'] a = rho*a(-1) + ea;
  [name='risk']         u = (1-lambda)*sigma^2 + lambda*u(-1) + sigma^2*ev;
@#elseif process == "stderr"
  [name='productivity'] a = rho*a(-1) + ea;
  [name='risk']         u = (1-lambda)*sigma + lambda*u(-1) + sigma*ev;
@#elseif process == "log"
  [name='productivity'] a = rho*a(-1) + exp(u(-1))*ea;
  [name='risk']         u = (1-lambda)*log(sigma) + lambda*u(-1) + ev;
@#else
  @#error "process must be variance, stderr or log"
@#endif
end;

initval;
  k = log(alpha/(1/beta - 1 + delta))/(1-alpha);
  c = log(exp(alpha*k) - delta*exp(k));
end;

shocks;
@#if process == "variance"
  var ea = u(-1);
@#elseif process == "stderr"
  var ea; stderr u(-1);
@#else
  var ea; stderr 1;
@#endif
  var ev; stderr tau;
end;
