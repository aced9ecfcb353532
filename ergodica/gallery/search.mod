// Search and matching with endogenous disasters (Heiberger 2017, section 4.2)
// N(-1) is this month's employment, and g the value of having one more worker next month.
var N Z g theta V Y C w;
varexo e;
parameters beta eta rho sigma omega tau c phi b;

beta = 0.99^(1/3);        // monthly discount factor
eta = 2;                  // risk aversion
rho = 0.95^(1/3);         // persistence of productivity
sigma = 0.0077;           // standard deviation of its innovation
omega = 0.05;             // separation rate
tau = 1.2897038729443342;  // matching curvature: 0.71^tau + 0.45^tau = 1
c = 1.3153675979624537;   // cost of a vacancy
phi = 0.052;              // workers' bargaining weight
b = 0.85;                 // unemployment benefit

model;
  # SDF = beta*(C(+1)/C)^(-eta);
  # payoff = exp(Z(+1)) - w(+1) + (1-omega)*g(+1);
  # Re = payoff/g;  // the return on equity
  [name='no negative vacancies'] theta = max((g/c)^tau - 1, 0)^(1/tau);
  [name='vacancies'] V = theta*(1 - N(-1));
  [name='employment'] N = (1-omega)*N(-1) + V/(1 + theta^tau)^(1/tau);
  [name='output'] Y = exp(Z)*N(-1);
  [name='resources'] C = Y - c*V;
  [name='wage'] w = (1-phi)*b + phi*(exp(Z) + c*theta);
  [name='job creation'] g = SDF*payoff;
  [name='productivity'] Z = rho*Z(-1) + sigma*e;
end;

initval;
  N = 0.9; Y = 0.9; g = 1.85; theta = 0.634; V = 0.0634; C = 0.817; w = 0.9;
end;

shocks;
  var e; stderr 1;
end;
