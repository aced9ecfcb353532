// Search and matching with a choice of hours and home production (Heiberger 2017, section 4.7.4)
// N(-1) is this month's employment, and g the value of having one more worker next month.
// The utility weights are set so that not working is worth z = 0.85 in the steady state.
var N Z g theta V Y C w lam D z h l Cm Ch;
varexo e;
parameters beta eta rho sigma omega tau c phi b nu1 hs gamma1 a r X nu0 gamma0;

beta = 0.99^(1/3);        // monthly discount factor
eta = 2;                  // risk aversion
rho = 0.95^(1/3);         // persistence of productivity
sigma = 0.0077;           // standard deviation of its innovation
omega = 0.05;             // separation rate
tau = 1.2897038729443342;  // matching curvature: 0.71^tau + 0.45^tau = 1
c = 1.3153675979624537;   // cost of a vacancy
phi = 0.052;              // workers' bargaining weight
b = 0.4;                  // unemployment benefit
nu1 = 2;                  // curvature of the disutility of work
hs = 0.33;                // steady-state hours
gamma1 = 2;               // curvature of the disutility of work at home
a = 0.8;                  // weight of market goods
r = 0.85;                 // their substitutability for home goods
X = 1/hs;                 // productivity at home

model;
  # U = 1 - N(-1);
  # SDF = beta*lam(+1)/lam;
  # payoff = (exp(Z(+1)) - w(+1))*h(+1)/hs + (1-omega)*g(+1);
  # Re = payoff/g;  // the return on equity
  # work = nu0*h^(1+nu1)/(1+nu1);
  # effort = gamma0*l^(1+gamma1)/(1+gamma1);
  [name='no negative vacancies'] theta = max((g/c)^tau - 1, 0)^(1/tau);
  [name='vacancies'] V = theta*U;
  [name='employment'] N = (1-omega)*N(-1) + V/(1 + theta^tau)^(1/tau);
  [name='hours'] h = min((exp(Z)*lam/(nu0*hs))^(1/nu1), 1);
  [name='output'] Y = exp(Z)*N(-1)*h/hs;
  [name='resources'] Cm = Y - c*V;
  [name='work at home'] l = min(((1-a)/a*(Cm/U)^(1-r)*X^r*lam/gamma0)^(1/(1 + gamma1 - r)), 1);
  [name='home goods'] Ch = X*U*l;
  [name='consumption'] C = (a*Cm^r + (1-a)*Ch^r)^(1/r);
  [name='marginal utility'] lam = a*C^(-eta)*(C/Cm)^(1-r);
  [name='disutility'] D = N(-1)*work + U*effort;
  [name='value of not working'] z = b + (work - effort)/lam + (1-a)/a*(Cm/Ch)^(1-r)*X*l;
  [name='wage'] w*h/hs = (1-phi)*z + phi*(exp(Z)*h/hs + c*theta);
  [name='job creation'] g = SDF*payoff;
  [name='productivity'] Z = rho*Z(-1) + sigma*e;
end;

steady_state_model;
  N = 0.9; Y = N; Z = 0; theta = 0.45/0.71; V = theta*(1-N); g = c/0.71; z = 0.85;
  w = (1-phi)*z + phi*(1 + c*theta);
  Cm = Y - c*V;
  l = ((1+gamma1)/gamma1*a/(1-a)*((1-N)/Cm)^(1-r)*(z - b - 1/(1+nu1)))^(1/r)/X;
  Ch = X*(1-N)*l;
  C = (a*Cm^r + (1-a)*Ch^r)^(1/r);
  lam = a*C^(-eta)*(C/Cm)^(1-r);
  gamma0 = (1-a)*C^(-eta)*(C/Ch)^(1-r)*X/l^gamma1;
  h = hs; nu0 = lam/hs^(1+nu1);
  D = N*lam/(1+nu1) + (1-N)*gamma0*l^(1+gamma1)/(1+gamma1);
end;

shocks;
  var e; stderr 1;
end;
