// A zero lower bound with Calvo prices and four shocks (after Fernandez-Villaverde, Gordon, Guerron-Quintana and Rubio-Ramirez 2015)
// The shocks are 0.7 times as large as the source's, at whose size no solution is known for unbounded normal shocks.
// reset is the relative price that firms choose, cost and revenue are the two sums behind it, and v is price dispersion.
var c y n w cost revenue Pi reset v R Rn patience A g;
varexo eb ea em eg;
parameters beta epsilon theta target phi_pi phi_y share rho_b rho_a rho_g sigma;

beta = 0.994;     // discount factor
epsilon = 6;      // elasticity of demand
theta = 0.75;     // share of firms that keep their price
target = 1.005;   // inflation target
phi_pi = 1.5;     // response of the policy rate to inflation
phi_y = 0.25;     // and to output
share = 0.2;      // of government spending in output
rho_b = 0.8; rho_a = 0.9; rho_g = 0.8;
sigma = 0.00175;  // standard deviation of each innovation

model;
  [name='Euler'] 1/c = patience(+1)*R/(Pi(+1)*c(+1));
  [name='labour supply'] w = n*c;
  [name='cost'] cost = w*y/(A*c) + theta*patience(+1)*Pi(+1)^epsilon*cost(+1);
  [name='revenue'] revenue/reset = y/c + theta*patience(+1)*Pi(+1)^(epsilon - 1)*revenue(+1)/reset(+1);
  [name='markup'] revenue = epsilon/(epsilon - 1)*cost;
  [name='price level'] 1 = theta*Pi^(epsilon - 1) + (1 - theta)*reset^(1 - epsilon);
  [name='dispersion'] v = theta*Pi^epsilon*v(-1) + (1 - theta)*reset^(-epsilon);
  [name='production'] y = A*n/v;
  [name='resources'] c = (1 - g)*y;
  [name='policy rule'] Rn = target/beta*(Pi/target)^phi_pi*(y/steady_state(y))^phi_y*exp(em);
  [name='zero lower bound'] R = max(Rn, 1);
  log(patience/beta) = rho_b*log(patience(-1)/beta) + eb;
  log(A) = rho_a*log(A(-1)) + ea;
  log(g/share) = rho_g*log(g(-1)/share) + eg;
end;

initval;
  patience = beta; A = 1; g = share; Pi = target; Rn = target/beta; R = Rn; reset = 1.016; v = 1;
  y = 1.02; n = y; c = 0.8*y; w = n*c; cost = 4.5; revenue = 5.4;
end;

shocks;
  var eb; stderr sigma; var ea; stderr sigma; var em; stderr sigma; var eg; stderr sigma;
end;
