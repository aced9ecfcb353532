// Search and matching with Epstein-Zin utility (Heiberger 2017, section 4.5)
// N(-1) is this month's employment, and g the value of having one more worker next month.
// v is the share of output spent on vacancies, which is better behaved than g where the constraint binds.
// J is lifetime utility and CE its certainty equivalent. Left alone, employment would drift towards zero in deep
// recessions, so it is held at 0.024 as in the source. Asset prices depend on that floor: see eg.convergence.
var N Z g v theta V Y C w J CE;
varexo e;
parameters beta gamma psi rho sigma omega tau c phi b;

beta = 0.99^(1/3);        // monthly discount factor
gamma = 10;               // risk aversion
psi = 1.5;                // elasticity of intertemporal substitution
rho = 0.95^(1/3);         // persistence of productivity
sigma = 0.0077;           // standard deviation of its innovation
omega = 0.05;             // separation rate
tau = 1.2897038729443342;  // matching curvature: 0.71^tau + 0.45^tau = 1
c = 1.3153675979624537;   // cost of a vacancy
phi = 0.052;              // workers' bargaining weight
b = 0.85;                 // unemployment benefit

model;
  # SDF = beta*(C(+1)/C)^(-1/psi)*(J(+1)/CE)^(1/psi - gamma);
  # payoff = exp(Z(+1)) - w(+1) + (1-omega)*g(+1);
  # Re = payoff/g;  // the return on equity
  [name='no negative vacancies', mcp='v > 0'] c*(1 + theta^tau)^(1/tau) = g;
  [name='vacancies'] V = v*Y/c;
  [name='tightness'] theta = V/(1 - N(-1));
  [name='employment'] N = (1-omega)*N(-1) + V/(1 + theta^tau)^(1/tau);
  [name='output'] Y = exp(Z)*N(-1);
  [name='resources'] C = Y - c*V;
  [name='wage'] w = (1-phi)*b + phi*(exp(Z) + c*theta);
  [name='job creation'] g = SDF*payoff;
  [name='utility'] J = ((1-beta)*C^(1-1/psi) + beta*CE^(1-1/psi))^(1/(1-1/psi));
  [name='certainty equivalent'] 1 = (J(+1)/CE)^(1-gamma);
  [name='productivity'] Z = rho*Z(-1) + sigma*e;
end;

initval;
  N = 0.9; Y = 0.9; g = 1.85; theta = 0.634; V = 0.0634; C = 0.817; w = 0.9;
  J = C; CE = C; v = c*V/Y;
end;

shocks;
  var e; stderr 1;
end;

global_solution;
  bounds N(-1), 0.024, Inf;
end;
