"""The codes of the distributions that the loop draws from."""

# An operation's ``family`` of distribution. BRANCHES is the hyperexponential, and SAMPLES the empirical.
EXPONENTIAL, CONSTANT, GAMMA, BRANCHES, LOGNORMAL, WEIBULL, PARETO, UNIFORM, GEOMETRIC, SAMPLES = range(10)
DISCRETE = (CONSTANT, GEOMETRIC, SAMPLES)
