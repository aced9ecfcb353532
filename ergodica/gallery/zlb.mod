// A New Keynesian model with Rotemberg prices and a zero lower bound on the interest rate
// Rates are gross and quarterly. A rise in d makes households more patient, which pushes R down to 1.
var c y Pi R Rn d;
varexo e;
parameters beta epsilon kappa nu target phi_pi phi_y rho sigma;

beta = 0.995;    // discount factor
epsilon = 6;     // elasticity of demand
kappa = 100;     // cost of changing prices
nu = 1;          // inverse Frisch elasticity
target = 1.005;  // inflation target
phi_pi = 2;      // response of the policy rate to inflation
phi_y = 0.25;    // and to output
rho = 0.8;       // persistence of patience
sigma = 0.0025;  // standard deviation of its innovation

model;
  # discount = beta*exp(d)*c/c(+1);
  # gap = Pi/target - 1;
  # gap_next = Pi(+1)/target - 1;
  [name='Euler'] 1 = discount*R/Pi(+1);
  [name='pricing'] kappa*gap*(1 + gap) = 1 - epsilon + epsilon*c*y^nu + kappa*discount*gap_next*(1 + gap_next)*y(+1)/y;
  [name='resources'] c = y*(1 - kappa/2*gap^2);
  [name='policy rule'] Rn = target/beta*(Pi/target)^phi_pi*(y/steady_state(y))^phi_y;
  [name='zero lower bound'] R = max(Rn, 1);
  [name='patience'] d = rho*d(-1) + e;
end;

steady_state_model;
  y = ((epsilon - 1)/epsilon)^(1/(1 + nu)); c = y;
  Pi = target; Rn = target/beta; R = Rn; d = 0;
end;

shocks;
  var e; stderr sigma;
end;
