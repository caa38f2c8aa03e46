"""The tuned numbers of the learned priors, with their reasons."""

# The small problem (splines.py, sketch.py)

SPLINES = {0: 600, 1: 600, 2: 1_300, 3: 1_750}
"""By the dimension: enough to resolve several hundred modes, and an eigensolve of seconds."""
GHOST_PENALTY = 3e-3
"""Its share of the stiffness, by about which it raises the eigenvalues."""
MASS_NUDGE = 1e-8
"""Makes the splines' mass matrix definite where they outnumber the nodes beneath them."""
ALL_READINGS = 400
"""Up to so many, a solve for each reading costs no more than two for each mode of a sketch."""
SKETCH_BATCH = 48
"""The mean square of so many coefficients of noise varies by a fifth."""
SKETCH_MODES = 96, 768
"""The fewest modes, which leave room for a focused prior, and the most, whose SVD takes 1 s."""
SKETCH_SIGNAL = 2.5
"""A batch whose mean square is over so many times the remainder's still carries signal."""
SKETCH_LENGTH = 0.1
"""The length of the random sources that find the modes, over the domain's diameter."""
SKETCH_SMOOTHNESS = 3
"""Theirs. Rougher ones need more modes for the same signal, and smoother ones meet round-off."""
LEAST_MODE = 1e-10
"""A mode that is fainter than this beside the first is the error of the solves."""
BALANCE_WEIGHT = 3.0
"""A floating piece's balance counts as a reading so many times as strong as all the others."""

# The search (evidence.py, families.py)

SMOOTHNESSES = 1, 2, 3, 4, 6, 8
"""Those that are tried. Beyond 8 the covariance is as good as Gaussian."""
ROUGHEST = {0: 1, 1: 1, 2: 2, 3: 2}
"""The least smoothness at which the variance is finite, by the dimension."""
LENGTH_STEP = 2**0.5
"""Between the lengths that are tried. The answer changes by a few per cent over one."""
LENGTHS = -16, -1
"""The first and the last, as powers of that step, times the diameter."""
LAMBDA_DECADES = -15, 3
"""The range of λ, about the largest eigenvalue: from round-off to a source that is nothing."""
PLATEAU = 1.0
"""Readings that fit no noise within this much of −2 log likelihood do not show there is none."""
LEAST_GAIN = 0.01
"""A gain in −2 log likelihood below this may be round-off, and does not move the search."""
PLAUSIBLE = 3.84
"""A prior within this much of the best −2 log likelihood is in its 95% confidence set."""
FOCUS_BLUR = 0.4
"""The width over which an answer's square is spread, over the smooth prior's reach ℓ√(2ν).
Any narrower, and the envelope would hold the answer's own noise."""
WIDEST_BLUR = 0.08
"""The most that this width may be, over the diameter."""
FOCUS_POWER = 1.3
"""Of the spread square, which lowers the ripples round a source more than the source."""
FOCUS_FLOOR = 1e-6
"""The least variance of a focused prior, over its greatest."""
FOCUS_PASSES = 2
"""Further passes gain nothing."""
EDGE_PASSES = 6
"""Of lagged diffusivity. Further ones steepen the edges, but do not place them better."""
EDGE_POWER = 0.75
"""The diffusivity is the squared slope to minus this. Total variation's ½ errs a tenth more."""
EDGE_FLOOR = 0.02
"""Slopes below this share of the steepest count as flat."""

# The choice of family (selection.py)

CHANCE_GAIN = 1.4
"""In −2 log likelihood for each degree of freedom. Rough random fields reached 1.3."""
FEWEST_DOFS = 5.0
"""A fit with fewer is charged for so many, or noise alone would pass for a spot."""
MOST_FILL = 0.62
"""Blurred by few readings, compact sources still filled less than this."""
SHARP_SHARE = {False: 0.85, True: 0.7}
"""Of the focused prior's gain, which a sharp one must reach: a plateau on nothing suits both. It is
less if the focused prior is as rough as it may be, which is itself a sign of edges."""
SMOOTHEST_WITH_EDGES = 3
"""Edges that the readings resolve make the likeliest Matérn field at least this rough."""

# Too few readings

FALLBACK_LENGTH = 0.125
"""Over the diameter: places half the domain apart are then nearly independent."""
FALLBACK_NOISE = 0.05
"""The ratio of noise to signal that is assumed."""

# The answer (truncated.py, kriging.py, credible.py)

BOUND_BATCH = 100
"""The most bounds that join the working set at once."""
BOUND_SLACK = 1e-4
"""The share of the source's peak by which a bound may be missed before the answer is clipped."""
BOUND_ROUNDS = 60
"""Enough for every bound to join three times. What is then still broken counts as error."""
BOUND_NUDGE = 1e-12
"""Makes the correlations of the bounds in the working set definite."""
KRIGING_STEPS = 200
"""Of conjugate gradients: ten times the usual."""
KRIGING_DELAY = 3
"""The sum of so many last changes stands for the error, since single steps may stall."""
WIDENING = 1.25
"""Of the posterior under "auto", for what it leaves out: the mesh's error, and that the source may
be of another family. Without it the benchmark's 95% intervals held 89% of the totals."""
SAMPLES = 4
"""Enough to show what varies from draw to draw."""
