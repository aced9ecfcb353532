// Search and matching with choices of hours and search effort, Epstein-Zin utility (Heiberger 2017, section 4.7.5)
// N(-1) is this month's employment, and g the value of having one more worker next month.
// The utility weights are set so that not working is worth z = 0.85 in the steady state.
var N Z g theta V Y C w lam D z h q s J CE;
varexo e;
parameters beta gamma psi rho sigma omega tau c phi eta alpha nu1 hs gamma1 es b nu0 gamma0;

beta = 0.99^(1/3);        // monthly discount factor
gamma = 10;               // risk aversion
psi = 1.5;                // elasticity of intertemporal substitution
rho = 0.95^(1/3);         // persistence of productivity
sigma = 0.0077;           // standard deviation of its innovation
omega = 0.05;             // separation rate
tau = 1.2897038729443342;  // matching curvature: 0.71^tau + 0.45^tau = 1
c = 1.3153675979624537;   // cost of a vacancy
phi = 0.052;              // workers' bargaining weight
eta = 1/psi;
alpha = 1 - (1-gamma)/(1 - 1/psi);
nu1 = 2;                  // curvature of the disutility of work
hs = 0.33;                // steady-state hours
gamma1 = 2;               // curvature of the disutility of search
es = hs/2;                // steady-state search effort

model;
  # U = 1 - N(-1);
  # SDF = beta*lam(+1)/lam*(J(+1)/CE)^(-alpha);
  # payoff = (exp(Z(+1)) - w(+1))*h(+1)/hs + (1-omega)*g(+1);
  # Re = payoff/g;  // the return on equity
  # work = nu0*h^(1+nu1)/(1+nu1);
  # effort = gamma0*s^(1+gamma1)/(1+gamma1);
  [name='no negative vacancies'] q = max((g/c)^tau - 1, 0)^(1/tau);
  [name='search effort'] s = min((phi/(1-phi)*c*q*lam/(gamma0*es))^(1/gamma1), 1);
  [name='tightness'] theta = q*s/es;
  [name='vacancies'] V = theta*U;
  [name='employment'] N = (1-omega)*N(-1) + V/(1 + q^tau)^(1/tau);
  [name='hours'] h = min((exp(Z)*lam/(nu0*hs))^(1/nu1), 1);
  [name='output'] Y = exp(Z)*N(-1)*h/hs;
  [name='resources'] C = Y - c*V;
  [name='marginal utility'] lam = C^(-eta);
  [name='disutility'] D = N(-1)*work + U*effort;
  [name='value of not working'] z = b + (work - effort)/lam;
  [name='wage'] w*h/hs = (1-phi)*z + phi*(exp(Z)*h/hs + c*theta);
  [name='job creation'] g = SDF*payoff;
  [name='utility'] J = (1-beta)*(C^(1-eta)/(1-eta) - D) + beta*CE;
  [name='certainty equivalent'] 1 = (J(+1)/CE)^(1-alpha);
  [name='productivity'] Z = rho*Z(-1) + sigma*e;
end;

steady_state_model;
  N = 0.9; Y = N; Z = 0; theta = 0.45/0.71; V = theta*(1-N); g = c/0.71; z = 0.85;
  w = (1-phi)*z + phi*(1 + c*theta);
  C = Y - c*V; lam = C^(-eta);
  h = hs; nu0 = lam/hs^(1+nu1);
  q = theta; s = es; cost = phi/(1-phi)*c*q;
  gamma0 = cost*lam/es^(1+gamma1);
  b = z - 1/(1+nu1) + cost/(1+gamma1);
  D = N*lam/(1+nu1) + (1-N)*cost*lam/(1+gamma1);
  J = C^(1-eta)/(1-eta) - D; CE = J;
end;

shocks;
  var e; stderr 1;
end;
