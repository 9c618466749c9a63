"""The codes of the distributions that the loop draws from."""

# An operation's ``family`` of distribution. BRANCHES is the hyperexponential, and SAMPLES the empirical.
EXPONENTIAL, CONSTANT, GAMMA, BRANCHES, LOGNORMAL, WEIBULL, PARETO, UNIFORM, GEOMETRIC, SAMPLES = range(10)
# TIED is a piecewise in which two percentiles are equal, so that one value recurs. The two come last.
NORMAL, TRIANGULAR, PIECEWISE, TIED = range(10, 14)
DISCRETE = (CONSTANT, GEOMETRIC, SAMPLES, TIED)
