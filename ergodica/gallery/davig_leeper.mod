// Inflation when monetary policy switches between an active and a passive regime (Davig and Leeper 2007)
// The passive regime alone would be indeterminate. The chance of returning to the active one makes the solution unique.
var pi i r;
varexo e alpha;
parameters active passive p q rho sigma;

active = 1.5; passive = 0.9;  // responses of the policy rate to inflation
p = 0.95; q = 0.8;            // chances of staying in each regime
rho = 0.9;                    // persistence of the real rate
sigma = 0.01;                 // standard deviation of its innovation

model;
  [name='Fisher'] i = r + pi(+1);
  [name='policy rule'] i = alpha*pi;
  [name='real rate'] r = rho*r(-1) + e;
end;

shocks;
  var e; stderr sigma;
end;

markov_chain(name=regime);
  alpha = [active, passive];
  transition = [p, 1 - p; 1 - q, q];
end;
