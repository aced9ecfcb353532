// One long path of the RBC model at second order, by Dynare's compiled simulator.
var y c i n k z lambda V;
varexo e;
parameters alpha beta delta rho theta eta;
alpha = 0.35; beta = 0.99; delta = 0.025; rho = 0.95; theta = 0.36; eta = 5;
model;
  y = exp(z)*k(-1)^theta*n^(1-theta);
  c + i = y;
  k = i + (1-delta)*k(-1);
  (1-alpha)*c*n = alpha*(1-theta)*y*(1-n);
  lambda = alpha*(c^alpha*(1-n)^(1-alpha))^(1-eta)/c;
  lambda = beta*lambda(+1)*(theta*y(+1)/k + 1 - delta);
  V = lambda*c/(alpha*(1-eta)) + beta*V(+1);
  z = rho*z(-1) + e;
end;
initval; k = 12; n = 0.317; y = 1.17; c = 0.87; i = 0.3; lambda = 1.3; V = -81; end;
shocks; var e; stderr 0.007; end;
stoch_simul(order=2, k_order_solver, irf=0, noprint, nomoments);
best = Inf;
for attempt = 1:3, tic; simult_(M_, options_, oo_.dr.ys, oo_.dr, 0.007*randn(1e6, 1), 2); best = min(best, toc); end
printf('{"seconds": %g}\n', best/1e6);
