// Two agents trade a share and a bond under short-sale and borrowing limits (Heaton and Lucas 1996)
// Annual, and relative to aggregate labour income, which grows at g. The first agent holds the share s and the bond b,
// and earns eta of labour income. ms and mb are the multipliers on each agent's limits. The chain is the source's.
var c1 c2 s b ps pb ms1 ms2 mb1 mb2;
varexo g d eta;
parameters beta gamma limit;

beta = 0.95;   // discount factor
gamma = 1.5;   // relative risk aversion
limit = 0.05;  // the most that an agent may owe

model;
  # M1 = beta*(g(+1)*c1(+1)/c1)^(-gamma);
  # M2 = beta*(g(+1)*c2(+1)/c2)^(-gamma);
  # Rs = g(+1)*(ps(+1) + d(+1))/ps;  // the return on the share
  [name='budget'] c1 + ps*s + pb*b = eta + (ps + d)*s(-1) + b(-1)/g;
  [name='goods'] c1 + c2 = 1 + d;
  [name='share, agent 1'] 1 - ms1 = M1*Rs;
  [name='share, agent 2'] 1 - ms2 = M2*Rs;
  [name='bond, agent 1'] 1 - mb1 = M1/pb;
  [name='bond, agent 2'] 1 - mb2 = M2/pb;
  [name='no short sale by 1', mcp='s > 0'] ms1 = 0;
  [name='no short sale by 2', mcp='s < 1'] -ms2 = 0;
  [name='debt of 1', mcp='b > -limit'] mb1 = 0;
  [name='debt of 2', mcp='b < limit'] -mb2 = 0;
end;

initval;
  s = 0.5; b = 0; c1 = 0.575; c2 = 0.575; ps = 2.4; pb = 0.92;
end;

markov_chain(name=state);
  g = [0.9904, 1.0470, 0.9904, 1.0470, 0.9904, 1.0470, 0.9904, 1.0470];
  d = [0.1402, 0.1437, 0.1561, 0.1599, 0.1402, 0.1437, 0.1561, 0.1599];
  eta = [0.3772, 0.3772, 0.3772, 0.3772, 0.6228, 0.6228, 0.6228, 0.6228];
  transition = [
    0.3932, 0.2245, 0.0793, 0.0453, 0.1365, 0.0779, 0.0275, 0.0157;
    0.3044, 0.3470, 0.0425, 0.0484, 0.1057, 0.1205, 0.0147, 0.0168;
    0.0484, 0.0425, 0.3470, 0.3044, 0.0168, 0.0147, 0.1205, 0.1057;
    0.0453, 0.0793, 0.2245, 0.3932, 0.0157, 0.0275, 0.0779, 0.1365;
    0.1365, 0.0779, 0.0275, 0.0157, 0.3932, 0.2245, 0.0793, 0.0453;
    0.1057, 0.1205, 0.0147, 0.0168, 0.3044, 0.3470, 0.0425, 0.0484;
    0.0168, 0.0147, 0.1205, 0.1057, 0.0484, 0.0425, 0.3470, 0.3044;
    0.0157, 0.0275, 0.0779, 0.1365, 0.0453, 0.0793, 0.2245, 0.3932];
end;
