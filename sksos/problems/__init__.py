"""One file for each kind of input: it poses the problem, calls solvers, has them judged."""
