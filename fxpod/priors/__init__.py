"""Priors that are learned from the readings, and their posteriors.

The problem is first made small on both sides: `sketch` keeps the combinations of readings that
carry signal, and `splines` gives sources that resolve them. `evidence` and `families` then search
for the prior there, with dense algebra that every rank repeats. `kriging` finishes the answer on
the mesh, `credible` gives its uncertainty, and `learned` is the estimator that joins them.
"""
