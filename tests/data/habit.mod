// Habits, a VAR written partly in logs, correlated shocks and a lead of two periods.
var c k lambda y A g yield;
varexo u v;
parameters alpha beta delta h gamma;
alpha = 0.33; beta = 0.98; delta = 0.05; h = 0.5; gamma = 2;
model;
  y = A*k(-1)^alpha;
  k = y*(0.8 - g) - c + (1-delta)*k(-1);
  lambda = (c - h*c(-1))^(-gamma);
  lambda = beta*lambda(+1)*(alpha*(0.8 - g(+1))*y(+1)/k + 1 - delta);
  lambda = beta^2*yield^2*lambda(+2);
  log(A) = 0.9*log(A(-1)) + 0.05*g(-1) + u;
  g = 0.7*g(-1) + v;
end;
initval; c = 1; k = 7; y = 1.9; lambda = 3; A = 1; yield = 1; end;
shocks; var u; stderr 0.01; var v = 0.000025; corr u, v = 0.3; end;
