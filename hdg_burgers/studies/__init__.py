"""Many runs: convergence, data sets and the paper."""
