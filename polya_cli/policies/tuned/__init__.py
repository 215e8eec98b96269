"""The policy `tuned`, which fits a curing rule to simulated trials by stochastic gradient descent.

rule.py has the rule and its derivatives, and adjoint.py differentiates whole trials. training.py descends along those
gradients, evaluation.py compares offers on simulated trials, and fitting.py lists the stages of a fit.
"""
