// Habits and adjustment costs in continuous time (Parra-Alvarez, Polattimur and Posch 2021)
// Time is in years. `habit` is the same economy in discrete time.
var K X A C Y I;
varexo e;
parameters alpha gamma delta rho a b xi rhoA sigmaA a1 a2;

alpha = 0.36;     // capital share
gamma = 2;        // curvature of utility
delta = 0.0963;   // depreciation
rho = 0.041;      // discount rate
a = 1;            // decay of the habit
b = 0.82;         // weight of consumption in it
xi = 0.3261;      // elasticity of investment in Tobin's q
rhoA = 0.2052;    // mean reversion of productivity
sigmaA = 0.0307;  // its volatility
a1 = delta^(1/xi);
a2 = delta/(1-xi);

model(continuous_time);
  reward (C - X)^(1-gamma)/(1-gamma);
  discount rho;
  Y = exp(A)*K^alpha;
  I = Y - C;
  drift K = (a1/(1 - 1/xi)*(I/K)^(1 - 1/xi) + a2 - delta)*K;
  drift X = b*C - a*X;
  drift A = -rhoA*A;
  diffusion A = e;
end;

initval;
  K = (alpha/(rho + delta))^(1/(1-alpha));
  C = K^alpha - delta*K;
  X = b/a*C;
end;

shocks;
  var e; stderr sigmaA;
end;
