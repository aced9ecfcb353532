// The stochastic growth model in continuous time (Parra-Alvarez, Polattimur and Posch 2021, appendix E)
// Time is in years. With gamma = alpha, consumption is proportional to capital.
var K A C Y;
varexo e;
parameters alpha gamma delta rho rhoA sigmaA;

alpha = 0.36;     // capital share
gamma = 2;        // relative risk aversion
delta = 0.0963;   // depreciation
rho = 0.041;      // discount rate
rhoA = 0.2052;    // mean reversion of productivity
sigmaA = 0.0307;  // its volatility

model(continuous_time);
  reward C^(1-gamma)/(1-gamma);
  discount rho;
  Y = exp(A)*K^alpha;
  drift K = Y - C - delta*K;
  drift A = -rhoA*A;
  diffusion A = e;
end;

initval;
  K = (alpha/(rho + delta))^(1/(1-alpha));
  C = K^alpha - delta*K;
end;

shocks;
  var e; stderr sigmaA;
end;
