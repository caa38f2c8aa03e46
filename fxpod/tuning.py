"""Every tuned number of the numerics, with its reason. None changes the minimiser at a given λ.

A dictionary with the keys 1, 2 and 3 is by the dimension of the mesh, and counts unknowns.
"""

from math import inf

# Which reduced space (inversion/planner.py)

SMALL_MESH = 20_000
"""Up to this many unknowns a solve is so cheap that Python's own time counts."""
FEW_SENSORS = {
    "one": {"small": 64, "large": 64, "iterative": 16},
    "search": {"small": 400, "large": 150, "iterative": 48},
    "many": {"small": 400, "large": 200, "iterative": 200},
}
"""Up to so many, a solve for each sensor costs less than steps, by the demand and the solver."""
FEW_UNKNOWNS = 520
"""Up to so many, a kernel's exact spectrum and `std` take a fraction of a second."""
SPACE_ENTRIES = 2e8
"""The entries of a complete space's basis: 1.6 GB. A growing one takes an eighth, in each block."""
CAPACITY = 48, 160
"""The least room that a block of probes needs, and the most for which an SVD a step is cheap."""
BLOCK_ENTRIES = 2**21
"""The entries of the vectors that are handled at a time, in 16 MB."""
SOLVES_AT_ONCE = 16
"""A factor solves for so many loads at its full speed. More only take memory."""

# Which solver

FACTOR: dict[int, list[tuple[int, float]]] = {
    1: [(0, inf)],
    2: [(0, 30_000), (9, 1_200_000)],
    3: [(0, 5_000), (51, 40_000), (300, 120_000)],
}
"""From so many solves, a factor of A beats multigrid up to so many unknowns, in about 1 GB."""
INDEFINITE_SOLVES = 51
"""Multigrid is less sure of a matrix that is not definite, which counts as so many solves."""
NATIVE_CHOLESKY = {1: 20_000, 2: 20_000, 3: 2_000}
"""Up to here, PETSc's own Cholesky factors as fast as MUMPS."""
COUPLED_FACTOR = {1: inf, 2: 400_000, 3: 5_000}
"""Up to here, one factor of the optimality system beats multigrid over a search for λ."""
COUPLED_FACTOR_ONCE = {1: inf, 2: 150_000, 3: 5_000}
"""Up to here, it does so for a single λ."""
COUPLED_REFACTOR = {1: inf, 2: 20_000, 3: 4_000}
"""Up to here, it does so even if each solve needs a new one."""
FACTOR_AS_LAST_RESORT = {1: inf, 2: 1_200_000, 3: 20_000}
"""Beyond this, a factor of the optimality system takes minutes or gigabytes, and is never made."""
DENSE_FACTOR = 8_000
"""Up to so many unknowns, a dense Cholesky factor takes seconds."""
FORWARD_RTOL = 1e-10
"""Of solves with A. The regularised condition number, up to 1e7, magnifies their error."""
RIESZ_RTOL = 1e-12
"""Of solves with a penalty's matrix, whose error a gradient's cancellation magnifies."""
PUBLISHED_RTOL = 1e-13
"""Of the paper's steps, whose faintest modes are that far below the first."""

# Growing a space (reduction/)

GAIN_RATIOS = 0.05, 0.95
"""The least and the greatest ratio of successive gains that the error estimate believes."""
PAIRING = 1e-2
"""The share of the tolerance by which a snapshot's source may miss its state."""
LEAST_NOVELTY = 1e-4
"""What two snapshots differ by below this is the error of their pairing, and is left out."""
POD_SHARE = 0.3
"""The part of the tolerance that cutting the POD may use. The steps keep √(1 − 0.3²) = 95%."""
POD_ROUND_OFF = 1e-15
"""A mode that is fainter than this beside the first is round-off."""
ROUND_OFF_ERROR = 1e-6
"""Steps that make no progress below this error have met round-off."""
HEAT_STEPS = 24
"""Bursts that cost about twice what the coupled step would."""
COUPLED_STEPS = 200
"""Several times what the farthest λ from a pole needs."""
STEPS_WITH_NO_RIVAL = 3_000
"""Bursts after which to give up, where nothing cheaper could take over."""


def steps_for_a_dense_factor(size: int) -> int:
    """Explicit steps that cost as much as a dense Cholesky factor of this size."""
    return 20 + size // 60


# The steps (evolutions/)

STEP_RTOL = 2e-3
"""Of a heat step, which only proposes a direction. At 1e-2 the bursts lose a digit in 2D."""
KERNEL_STEP_RTOL = 1e-2
"""The same for a kernel, whose steps are not differentiated afterwards."""
COUPLED_RTOL = 3e-2
"""The same for the coupled step."""
COUPLED_RTOL_ONCE = 1e-3
"""For a single λ, fewer and better steps spare a tenth of the time in pairings."""
HEAT_STEP_REUSE = 3.0
"""A heat step serves while λ stays within this factor of its own."""
KERNEL_STEP_REUSE = 5.0
"""Likewise for a kernel, whose factor costs more."""
POLE_REUSE = {True: 30.0, False: 5.0}
"""Likewise for the coupled step, by whether it is factored: about a set-up's worth of steps."""
SPARSE_SENSORS = 3.0
"""Sensors more resolution lengths apart than this act as points, and not as a density."""
COVERED_DENSITY = 0.1
"""Below this share of the typical density, a place counts as a gap between the sensors."""
GAPLESS = 0.9
"""Sensors that cover this share of the domain leave no gap that matters."""
HEAT_ACROSS_GAPS = {1: inf, 2: 100_000, 3: inf}
"""Beyond this, the coupled step is the quicker way across gaps."""
EVEN_DENSITY = 0.5, 2.0
"""A density within these multiples of its mean is made even: ripples in Δt cost steps."""
BINS = 150_000
"""The most boxes of a grid on which a field is smoothed, so that this costs milliseconds."""
SLOW_SMOOTHER = 30
"""Iterations from which multigrid or a factor would have paid for its set-up."""
LUMPED_MASS = 0.03
"""Below this ratio of the diagonals of M/Δt and A, lumping M is harmless and keeps A's sparsity."""
SMOOTHER_ALONE = 1e-4
"""Above this ratio, a step is so well conditioned that CG with SSOR beats multigrid."""
JACOBI_ALONE = 0.08
"""Above this one, Jacobi is as quick as SSOR, and does not slow down with the ranks."""

# The optimality system (coupled/, and Newton's methods in inversion/)

COARSEST_LEVEL = {1: 10_000, 2: 5_000, 3: 2_500}
"""A level this small is factored, in less time than the rest of the set-up takes."""
STIFFEST_SENSOR = 30.0
"""The most that a sensor may outweigh its cell in the multigrid. ILU fails from some hundreds."""
COUPLED_ITERATIONS = 200
"""Of GMRES: ten times the usual."""
HELD_DIAGONAL = 1e-6
"""Keeps a held dof's row regular, and is too weak to be felt on the coarse levels."""
TYPICAL_MISFIT_CURVATURE = 1e-4
"""The diagonal of FᵀF that CG's preconditioner assumes, over ‖F‖²."""
NORMAL_RESIDUAL = 1e-4
"""The normal equations are so ill conditioned that a residual must be this far below an error."""
NEWTON_RTOL = 1e-2
"""Of a Newton step, whose error the next one removes."""
EARLY_SET_RTOL = 0.1
"""Of a step that only has to find the next active set."""
INTERIOR_RTOL = 1e-3
"""Of an interior-point step, whose error the slacks of nearly active cones magnify."""
IDLE_ACTIVE_SETS = 6
"""Active sets in a row that change no fewer dofs than before, and so are taken to cycle."""
INTERIOR_STEPS = 100
"""Four times the most that the central path has needed."""

# Choosing λ (inversion/)

LAMBDA_RANGE = 1e-14, 1e4
"""Times ‖F‖². Below it round-off outweighs the penalty, and above it the source is nothing."""
LAMBDAS_A_DECADE = 16
"""Rounding λ to these changes an error by under 1%, and mostly makes λ the same on any ranks."""
CONSTRAINED_LAMBDAS_A_DECADE = 4
"""Fewer under constraints, where each is a Newton iteration."""
FIRST_NOISE = 0.05
"""The ratio of noise to signal for which the first λ is guessed."""
SURVEY_TOLERANCE = {"auto": 1e-2, "classical": 1e-3}
"""Of the answers in a search. The classical rules read small differences of the misfit."""
VISIT_REACH = 2.5
"""The factor in λ within which a space that was grown for one λ gives the curve accurately."""
TRACE_REACH = 5.0
"""The same for the effective degrees of freedom."""
EXTRAPOLATION = 30.0
"""The factor in λ that "auto" may jump from the nearest visit."""
MOST_VISITS = 60
"""Enough to cross the whole range three times."""
WIDE_BRACKET = 3.5
"""A parabola through scores further apart in λ than this factor is not trusted."""
PROBES = (20_000, 8), (80_000, 4), (inf, 2)
"""Hutchinson's probes, by the most unknowns. Two vary less than the data's own noise does."""
PROBE_TOLERANCE = 0.1
"""The error of a trace is the square of this."""
DOF_INFLATION = 1.4
"""Counting each degree of freedom this much guards a predictive score against undersmoothing."""
SMOOTHNESSES = 1, 1.12, 1.25, 1.4, 1.6, 1.8, 2, 2.4, 3, 4, 6, 10, 16, 32, 64
"""The exponents p of "auto": finely spaced where second-order equations have them."""
LOG_SIGNAL_TO_NOISE = -4.0, 44.0, 0.5
"""The start, end and step of its log r: from no signal to nine digits."""
UNLIKELY = 1e-4
"""A hypothesis this much less likely than the best does not move the mean of a logarithm."""
LEAST_ERROR = 1e-3
"""No source is expected to be found better than this, so no hypothesis gains by promising it."""
CEILING_MARGINS = 1.5, 3.0
"""On the noise that differences and quadratic fits show: for chance, and for correlated noise."""
CEILING_SAMPLE = 1_000
"""So many local fits give that noise to a few per cent."""
MOST_LOWERING = 1e4
"""The most by which "auto" lowers λ to lose a pattern."""
LEAST_INACTIVE = 0.25
"""Bounds that hold more of the source than this leave are no reason to lower λ further."""
ROUGH_TOLERANCE = 1e-2
"""Of the answer without constraints, from which Newton's method only starts."""
PAST_PREDICTION = 2.0
"""The most by which "auto" passes the λ that predicts best, which is known to about this."""

# Uncertainty (inversion/uncertainty.py)

DRAWS = 128
"""A standard deviation from so many is right to 6%."""
WAVES = 32
"""As many quasi-random waves give the resolution to a few per cent."""
DRAW_TOLERANCE = 0.05
"""Within those errors, since the errors of the draws are independent of them."""
DRAWS_AT_ONCE = {True: 16, False: 8}
"""By whether the coupled step takes them, whose factor solves a block at a time."""
BUMP_WIDTH = 0.6
"""A bump this wide, over the spacing of the degrees of freedom, comes back nearly whole."""

# Warnings (inversion/diagnostics.py)

SAME_ROW = 1e-12
"""Rows of F whose fingerprints agree to this share differ by round-off alone."""
NEIGHBOURS = 6
"""Those that touch a point in the plane."""
PATTERN_SAMPLE = 10_000
"""So many readings show a correlation of 2%, in some 20 ms."""
PATTERN = 4.0
"""Standard deviations at which a pattern is warned of: once in 30,000 by chance."""
NO_PATTERN = 2.5
"""Those down to which "auto" lowers λ, which leaves room for what bounds then add."""
FAINTEST_PATTERN = 1e-3
"""A pattern below this share of the readings is within any mesh's error."""
LEAST_EVIDENCE = 12.0
"""Twice the log likelihood ratio that pure noise reaches about once in a thousand times."""
EDGE_WIDTH = 0.04
"""The edge of a region, as a share of its size."""
PILED = 0.5, 2.5
"""A source is piled if its edge holds this share of ∫f², and so many times its share of area."""
SIGMA_SLACK = 1.5
"""A stated sigma is seldom known to better than this factor."""
OUTLIER_FALSE_ALARM = 1e-3
"""The chance that clean Gaussian noise has any reading flagged."""
OUTLIER_AMONG = 10, 5.0
"""An outlier is judged among so many neighbours, and exceeds their median so many times."""
FEW_PLACES = 12
"""Fewer readings cannot tell two hyperparameters and the noise apart."""
FEW_RESIDUALS = 10
"""Fewer degrees of freedom leave the noise uncertain by over a fifth."""

# Fits of a few unknowns (finite/)

RESOLVED = 1e-8
"""Below this share of a response, a difference may be the solver's error."""
DOUBTED_SIGMA = 0.01
"""A stated noise is kept unless it gives residuals as large as the fit's less often than this."""
STIFF_BALANCE = 1e4
"""A condition of balance is a reading with this many times the weight of all the true ones."""
IMBALANCE = 1e-4
"""The share of the loads by which a fit that can meet that condition may still miss it."""
CONFUSED_REGION = 5.0
"""A region is confused with others if they make its error this many times what it is alone."""
VAGUE_REGION = 0.5
"""That matters once its interval reaches this share of its value, or of the typical one, away."""
TIED_REGIONS = 0.5
"""Confused regions whose errors have this correlation are named together."""

# Point sources (finite/)

WHOLE_TABLE = 1000
"""Up to so many readings, a solve for each costs less than a sketch and the fits after it."""
SIGNATURE_SKETCH = 48, 160
"""The least and the most directions of a sketch. Each takes two solves. Memory sets how many."""
CANDIDATE_NODES = {1: 1000, 2: 3000, 3: 8000}
"""About so many nodes are tried as starts, by dimension. The fit moves on from there."""
PULL_BACK_STEPS = 6
"""Enough to pull a point back into a curved cell that it touches."""
POINT_STARTS = 3
"""So many of the highest peaks are followed, since the highest may lie between two true points."""
LOW_PEAK = 0.3
"""A peak below this share of the highest is not followed."""
FAINT_POINT = 10.0
"""A point that gains less than so many readings' share of χ² is noise, and worth only one start."""
ROUGH_GAIN = 0.3
"""The descents from the starts stop at this share, which is enough to rank them."""
SAME_PLACE = 1.5
"""A start within so many spacings of the sample from a point would lead back to it."""
REFINEMENT_STEPS = 40
"""A fit of points that exist takes under ten steps. One of noise may wander for ever."""
SETTLED_GAIN = 0.1
"""A search stops at a gain in χ² of this share of a reading's, far below what a test can see."""
LEAST_MOVE = 1e-6
"""A step of this share of a cell is none."""
LONGEST_STEP = 0.25
"""The share of the region's span over which a linearisation may be trusted at all."""
MESH_ERROR = 0.3
"""The mesh's error over a signature's roughness. Against finer meshes it is 0.1 to 0.3 rms."""
NEAR_FIELD = 1.2
"""At r cells from a point that ratio grows by about 1 + (this/r)², as u is singular there."""
POINT_FALSE_ALARM = 0.002
"""The level of each test. Noise passes about three times as often, with places off the nodes."""
LOOK_AHEAD = 2
"""Up to so many further points are tried, since two of opposite sign may show only together."""
REWEIGHTINGS = 5, 0.05
"""A fit and its weighting are renewed in turn so often, or until χ² falls by under this share."""
NOISE_DRAWS = 400, 0.1
"""So many draws of noise give L, at this level. It is then within about 15%."""
MOST_POINTS = 12
"""The data are not asked about more than this. Such a source is better sought as a field."""
POLISHED_GAIN = 1e-4
"""The answer is refined to this gain in χ², which is a hundredth of a standard deviation."""
LOOSE_PLACE = 0.1
"""A place with a standard deviation of this share of the region is hardly determined."""
PLAUSIBLE_ELSEWHERE = 0.01
"""A second minimum counts from this plausibility."""
OFF_PEAK = 0.2
"""The nearest start to a second minimum may miss this share of a point's gain."""
FAR_ELSEWHERE = 5.0
"""It is a second one if it lies so many standard deviations away, and more than a cell."""

# A series of data sets (inversion/series.py)

ABOVE_THE_EDGE = 1.15
"""A mode is kept from this multiple of the edge, about which the largest of noise scatters."""
NOISE_DOUBT = 2.0
"""The search for σ starts this far above one frame's estimate, since from below it would stick."""
REMAINDER_SLACK = 1.2, 5.0
"""A remainder's square may exceed that of noise by this factor, and so many standard deviations."""
FAINTEST_MODE = 1e-6
"""The method of snapshots loses the modes below this share of the first."""
MOST_SERIES_MODES = 100
"""Past this the frames have too little in common, and one outside the model is solved by itself."""
FELT_MODE = 0.1
"""A frame inherits the warnings of the modes that hold this share of its square."""

# Wild readings (inversion/screening.py, held_out.py)

MOST_SCREENED = 300
"""The test takes a solve for each reading. Among more, a wild one stands out in a fit."""
SCREENING_POWERS, SCREENING_RATIOS = (1.0, 1.5, 2.0), tuple(10.0**k for k in range(11))
"""The grid of p and r. Past the last r, the precision would be lost in round-off."""
MOST_TRIED = 0.2
"""The share of the readings that are left out on trial."""
SPOTS, SPOT_HANDICAP = 2000, 4.0
"""The point sources that compete, and the deviance that they concede for being so many."""
FREEING_PRICE = 16.0
"""The deviance that a freed vector must gain: that of four standard deviations."""
SCREENING_MARGIN = 1.2
"""On the critical t, since (r, p) is fitted and the source is no draw from the prior."""
OUTLIER_ROUNDS = 10
"""Each round takes off a layer of wild readings that hid smaller ones. Most sets settle in four."""
MOST_SET_ASIDE = 0.2
"""Past this share the readings that stand out are no exceptions, and the model is in doubt."""

# Free terms and prediction

SAME_TERM = 1e-9
"""A term with less than this share outside the span of the others is theirs, but for round-off."""
MIMICKED_TERM = 1e-6
"""The share of a term below which what a plain source leaves of it is the solver's error."""
TERM_TOLERANCE = 1e-2
"""The error allowed in the fit of a term. Its misfit has the square of that."""
BORDER_RTOL = 1e-8
"""The error allowed in Z. A source mimics most of a term, so S is a small difference."""
FUNCTIONAL_ENTRIES = 2 * 10**7
"""The entries of the functionals that are held at once, in 160 MB."""

# Equations (parts/, models/flow.py, fem/definiteness.py)

SINGULAR_CONDITION = 1e13
"""From this condition number on, a solve has under three digits."""
BALANCE_SHIFT = 1e-3
"""A penalty that would move the balance by less than this share is within the usual tolerance."""
CURVATURE_STEPS = 40
"""Of CG: the cost of a few multigrid cycles, and ample for a coefficient of the wrong sign."""
GRAZING_FLOW = 0.2
"""Flow along a curved wall crosses its flat facets by up to this share of its speed there."""
STILL_FLOW = 1e-2
"""A flow across the boundary below this share of the mean speed is within a velocity's error."""
STEEP_OUTLET = 0.4
"""Quadratic elements stay stable with v/Pe² only where this share of the speed leaves the mesh."""
