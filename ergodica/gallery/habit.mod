// Habits and adjustment costs in discrete time (Parra-Alvarez, Polattimur and Posch 2021, appendix F)
// A period is a year. VK and VX are the slopes of the value function. `habit_continuous` is the same economy.
var K X A C Y I VK VX;
varexo e;
parameters alpha gamma delta rho a b xi rhoA sigmaA beta a1 a2;
predetermined_variables K X;

alpha = 0.36;     // capital share
gamma = 2;        // curvature of utility
delta = 0.0963;   // depreciation
rho = 0.041;      // discount rate
a = 1;            // decay of the habit
b = 0.82;         // weight of consumption in it
xi = 0.3261;      // elasticity of investment in Tobin's q
rhoA = 0.8145;    // persistence of productivity
sigmaA = 0.0278;  // standard deviation of its innovation
beta = 1/(1 + rho);
a1 = delta^(1/xi);
a2 = delta/(1-xi);

model;
  # installed = a1/(1 - 1/xi)*(I/K)^(1 - 1/xi) + a2;
  # slope = a1*(I/K)^(-1/xi);
  [name='production']   Y = exp(A)*K^alpha;
  [name='resources']    I = Y - C;
  [name='capital']      K(+1) = (installed + 1 - delta)*K;
  [name='habit']        X(+1) = b*C + (1-a)*X;
  [name='consumption']  (C - X)^(-gamma) = beta*(slope*VK(+1) - b*VX(+1));
  [name='value of capital'] VK = beta*(slope*(alpha*Y - I)/K + installed + 1 - delta)*VK(+1);
  [name='value of habit']   VX = -(C - X)^(-gamma) + (1-a)*beta*VX(+1);
  [name='productivity'] A = rhoA*A(-1) + e;
end;

steady_state_model;
  K = (alpha/(rho + delta))^(1/(1-alpha));
  Y = K^alpha;
  I = delta*K;
  C = Y - I;
  X = b/a*C;
  VX = -(C - X)^(-gamma)/(rho + a)/beta;
  VK = (1 - b/(rho + a))*(C - X)^(-gamma)/beta;
  A = 0;
end;

shocks;
  var e; stderr sigmaA;
end;
