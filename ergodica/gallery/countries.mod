// Real business cycles in N countries that share risk fully (after Kollmann, Maliar, Malin and Pichler 2011)
// There are 2N states. Choose N with -D N=10, or with eg.load("countries", defines={"N": 10}).
@#ifndef N
  @#define N = 2
@#endif

var c;
varexo e;
@#for j in 1:N
  var k@{j} z@{j};
  varexo e@{j};
@#endfor
parameters alpha beta gamma delta phi rho sigma A;

alpha = 0.36;   // capital share
beta = 0.99;    // discount factor
gamma = 1;      // relative risk aversion
delta = 0.025;  // depreciation
phi = 0.5;      // cost of adjusting capital
rho = 0.95;     // persistence of productivity
sigma = 0.01;   // standard deviation of the world's innovation, and of each country's
A = (1/beta - 1 + delta)/alpha;  // makes steady-state capital 1

model;
@#for j in 1:N
  # growth@{j} = k@{j}/k@{j}(-1) - 1;
  # next@{j} = k@{j}(+1)/k@{j} - 1;
  [name='Euler @{j}'] 1 + phi*growth@{j} = beta*(c(+1)/c)^(-gamma)
    *(1 - delta + alpha*A*exp(z@{j}(+1))*k@{j}^(alpha-1) + phi*next@{j}*(1 + next@{j}/2));
  [name='productivity @{j}'] z@{j} = rho*z@{j}(-1) + e + e@{j};
@#endfor
  [name='resources'] @{N}*c = 0
@#for j in 1:N
    + A*exp(z@{j})*k@{j}(-1)^alpha - k@{j}(-1)*(delta + growth@{j} + phi/2*growth@{j}^2)
@#endfor
  ;
end;

steady_state_model;
  c = A - delta;
@#for j in 1:N
  k@{j} = 1; z@{j} = 0;
@#endfor
end;

shocks;
  var e; stderr sigma;
@#for j in 1:N
  var e@{j}; stderr sigma;
@#endfor
end;
