// Sudden stops with capital, working capital and a collateral constraint (Mendoza 2010)
// Annual, with a constant discount factor. ct is consumption less the disutility of work, v imported inputs, q the
// price of capital, and mu the limit's multiplier over marginal utility. The calibration and the chain, for
// productivity A, the interest rate R and the price of inputs p, are those of Cao, Luo and Nie (2023).
var c ct L v y k b q mu;
varexo A R p;
parameters beta sigma omega gamma alpha eta delta a phi kappa tau;

beta = 0.92; sigma = 2; omega = 1.846;       // discounting, risk aversion and labour supply
gamma = 0.306; alpha = 0.592; eta = 0.102;  // shares of capital, labour and inputs
delta = 0.088; a = 2.75;                    // depreciation, and the cost of adjusting capital
phi = 0.26;                                 // share of wages and inputs that is paid in advance
kappa = 0.2;                                // share of capital that can be pledged
tau = 0.17;                                 // consumption tax

model;
  # discount = beta*(ct(+1)/ct)^(-sigma);
  # wage = (1 + tau)*L^(omega - 1);
  # advance = phi*(wage*L + p*v);
  # wedge = 1 + phi*(R - 1 + mu*R);
  # investment = k - (1 - delta)*k(-1) + a/2*(k - k(-1))^2/k(-1);
  [name='net consumption'] ct = c - L^omega/omega;
  [name='production'] y = A*k(-1)^gamma*L^alpha*v^eta;
  [name='labour'] wage*wedge = alpha*y/L;
  [name='inputs'] p*wedge = eta*y/v;
  [name='price of capital'] q = 1 + a*(k/k(-1) - 1);
  [name='budget'] (1 + tau)*c + investment + b/R = y - p*v - (R - 1)*advance + b(-1);
  [name='bonds'] 1 - mu = discount*R;
  [name='capital'] q*(1 - kappa*mu) = discount*(gamma*y(+1)/k - delta + a/2*(k(+1)/k - 1)^2 + q(+1));
  [name='collateral', mcp='b/R > R*advance - kappa*q*k'] mu = 0;
end;

initval;
  k = 760; L = 18; v = 42; y = 430; c = 270; ct = 160; b = -80; q = 1; mu = 0.001;
end;

markov_chain(name=s);
  A = [6.906172, 7.093828, 6.906172, 7.093828, 6.906172, 7.093828, 6.906172, 7.093828];
  R = [1.06445, 1.06445, 1.06445, 1.06445, 1.10697, 1.10697, 1.10697, 1.10697];
  p = [0.993455, 0.993455, 1.062226, 1.062226, 0.993455, 0.993455, 1.062226, 1.062226];
  transition = [
    0.51363284, 0.16145114, 0.07773229, 0.02443373, 0.16145114, 0.03201937, 0.02443373, 0.00484575;
    0.03201937, 0.64306463, 0.00484575, 0.09732026, 0.16145114, 0.03201937, 0.02443373, 0.00484575;
    0.07773229, 0.02443373, 0.51363284, 0.16145114, 0.02443373, 0.00484575, 0.16145114, 0.03201937;
    0.00484575, 0.09732026, 0.03201937, 0.64306463, 0.02443373, 0.00484575, 0.16145114, 0.03201937;
    0.03201937, 0.16145114, 0.00484575, 0.02443373, 0.64306463, 0.03201937, 0.09732026, 0.00484575;
    0.03201937, 0.16145114, 0.00484575, 0.02443373, 0.16145114, 0.51363284, 0.02443373, 0.07773229;
    0.00484575, 0.02443373, 0.03201937, 0.16145114, 0.09732026, 0.00484575, 0.64306463, 0.03201937;
    0.00484575, 0.02443373, 0.03201937, 0.16145114, 0.02443373, 0.07773229, 0.16145114, 0.51363284];
end;
