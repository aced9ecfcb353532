// Search and matching: the planner with both the benefit and the wage share (Heiberger 2017, section 4.6)
// N(-1) is this month's employment, and g the value of having one more worker next month.
// kw is the rate at which the unemployed find jobs.
var N Z g theta kw V Y C;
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
  [name='no negative vacancies'] theta = max((g/c)^(tau/(tau+1)) - 1, 0)^(1/tau);
  [name='job finding'] kw = theta/(1 + theta^tau)^(1/tau);
  [name='vacancies'] V = theta*(1 - N(-1));
  [name='employment'] N = (1-omega)*N(-1) + kw*(1 - N(-1));
  [name='output'] Y = exp(Z)*N(-1);
  [name='resources'] C = Y - c*V;
  [name='job creation'] g = SDF*((1-phi)*(exp(Z(+1)) - b) + (1 - omega - kw(+1)^(tau+1))*g(+1));
  [name='productivity'] Z = rho*Z(-1) + sigma*e;
end;

initval;
  N = 0.81; g = 1.71; theta = 0.24;
  kw = omega*N/(1-N); V = theta*(1-N); Y = N; C = Y - c*V;
end;

shocks;
  var e; stderr 1;
end;
