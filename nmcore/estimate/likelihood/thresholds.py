"""Every number that tunes the likelihood fit or decides one of its verdicts, with the reason for its size.

Times and rates are in the fit's own unit (`Ansatz.unit`), within which the signals clearly change.
"""

# Misfits

# How often each check may raise a false alarm over a whole fit. There are about five, so that one fit in a hundred
# or two of a right model is called doubtful.
FALSE_ALARMS = 0.003
# A misfit beyond chance is doubtful. Enough shots make any misfit significant, so to be bad it must be large as well:
GROSS_SIZE = 0.06  # rms, in probability. That is plain to the eye in any plot, however few the shots.
CLEAR_SIZE = 0.01  # Or about the readout error of a good device,
CLEAR_RATIO = 2.0  # with this χ² per degree of freedom, where the misfit is as large as the shot noise.
HOPELESS_SIZE = 0.025  # More than rough dynamics can be off by, so exact ones would be wasted.
HARDLY_BETTER = 0.95  # A fit with this share of the cost of constant outcomes explains nothing.
FEWEST_SHOTS = 3  # in the median circuit: the χ² of a single shot is the same under any model
SPARSE_SHOTS = 10  # With fewer in the median circuit, outcomes scatter alike whether or not they hold a signal.
FEWEST_WAVEFORMS = 10  # at a single duration. Seven let a gain that was off by over half fit as well.
FEWEST_DOF = 3  # With fewer degrees of freedom, χ² cannot check a model.

# Time scales

CHANGED_SIGNAL = 0.3  # the rms change of the signals that marks half of the fit's unit of time
SCRAMBLED_SIGNAL = 0.5  # Qubits that have forgotten their start give 0.58 or more.
POOLED_SHOTS = 100  # Durations are pooled up to this many shots, so that one stray circuit cannot set the unit.
FIRST_WINDOW = 0.7  # No phase has gone round by then, so the cost has one minimum.
WINDOW_GROWTH = 2.2  # A phase that is known to a fraction of a turn is still known in a window this much longer.
WIDE_GAP = 5.0  # Across this ratio of one duration to the last, the count of turns may be lost.
SHORT_WINDOW = 1.5  # A Taylor series holds up to here, any engine can follow, and a stray term has tilted an axis.
LONG_DATA = 3.0  # Beyond this an engine may be out of its depth, and a Taylor series would waste most of the data.

# The descent

MOST_STEPS = 40  # Gauss–Newton steps. A fit that converges takes about ten.
FEW_STEPS = 4  # enough from a point near a minimum, and enough to see that a fit leads nowhere
ROUGH_TOLERANCE = 2.0  # in χ² of one block: near enough to rank minima, and to start the next window
TRIAL_TOLERANCE = 0.3  # Gains are judged in whole units of χ².
FINAL_TOLERANCE = 0.05  # No unknown is then left more than a quarter of its error short.
STALLED = 0.003  # A step that gains under this share of the excess χ² of a wrong model is not worth another.
RELATIVE_STEP = 0.3  # An unknown may move by this share of itself in one step, besides its natural size.
WIDEST = 30.0  # No unknown is thought to be further from 0, nor one ≥ 0 to be more times what the data just shows.

# The accuracy of an engine that truncates

FINE_CUT = 2e-3  # gives slopes to a few percent. A Taylor series, whose terms act almost alike, takes a tenth.
ROUGH_CUT = 5.0  # times the fine one is enough to find the way to a minimum
SCREENING_CUT = 4e-2  # Any slope gives a valid score test, and a crude one is nearly as powerful as the true one.
BLUR = 3e-3  # the error of rough probabilities, which keeps an outcome that they forbid from weighing too much
ALIKE = 25.0  # From this variance inflation on, the error of a slope can pose as information, so slopes are checked.

# Several minima

MOST_STARTS = 4  # Further random starts almost never find a better minimum. Sparse data gets twice as many.
SAME_MINIMUM = 0.02  # Two starts whose costs differ by less than this share have found the same minimum.
CLEARLY_NONZERO = 3.0  # errors. Weaker noise is not carried into a longer window, where its error would blow up.
SCALE_SLIP = 20.0  # The periodogram looks to this many times `learn.scale`, which may be off by a decimal place.
ROUGHLY = 1.5  # A λ may be this many times `learn.scale`, and a guess decides if it is this many times nearer.
ODD_GAIN = 0.2  # Controls are calibrated better than this share, so a gain that is further off is tried again.
AS_GOOD = 12.0  # in χ²: noise ranks two minima wrongly by this much less than once in a thousand times
APART = 4.0  # errors between two minima, within which the usual bar covers both

# What work is worth doing

SMALL_DEVICE = 8  # qubits. On more, a trial moves only the unknowns on the qubits that it changes.
MANY_BLOCKS = 30  # Among more, one block is always still moving, and only poorly fitted qubits are started again.
AFFORDABLE_SECONDS = 3.0  # for a score test, by the engines' own estimates. A pass of a trial fit may take a third.
CHEAP_SECONDS = 0.05  # for a pass. A further descent, just in case, then goes unnoticed.
AFFORDABLE_PASSES = 10  # Or a test may take as long as this many passes of the fit itself.
MOST_PROFILES = 6  # Each costs several descents.
SAMPLED_STRINGS = 4  # Hidden modes are sized on so many strings, and the others are taken to be like them.

# Error bars

LARGEST_ERROR = 3.0  # An estimate that is less certain than this says nothing.
NULL_SHARE = 0.3  # A quantity is not fixed if more of its variance comes from directions that the data cannot see,
SHARP_ERROR = 0.1  # unless its error is under this share of its natural size even so.
NEGLIGIBLE_SHARE = 0.02  # of the statistical error: a smaller share changes the bar by under 1 part in 5,000
IMPOSSIBLE = 5.0  # errors beyond a positive semidefinite Σ, which chance does not reach among thousands of pairs
PLAUSIBLE_DRIFT = 1.0  # radians of 2λT at the longest duration, from the first circuit to the last
SLOW_NOISE = 30.0  # Noise that forgets fewer times than this within the longest duration may be one slow switch.

# Modes, lines and spectra

NEEDED_MODE = 4.0  # its strength Σ|v|², in errors. With a free ω and γ, chance reaches 3.
FLEETING = 3.0  # e-foldings of a kernel within the shortest duration, after which only its integral is measured
ASYMMETRIC = 3.5  # errors of Im K or of S(ω) − S(−ω) at the best of their points, of which a few are independent
FAINT = 1e-2  # of its natural size: at this amplitude the signals are linear in an amplitude's square
TRIAL_QUALITY = 3.0  # frequency / decay of trial lines and modes: wide enough to overlap, narrow enough to peak
MOST_BEATS = 100  # splittings on each side of a fringe that are tried as a start for a telegraph
LINE_STEP = 1.25  # the ratio of one trial line's frequency to the last
MODE_STEP = 3.0  # the same for trial modes, each of which costs the engine far more
LEAST_BAND = 5.0  # times λ. A weak bath acts around 2λ, where the qubits turn, however far apart the durations are.
MODE_SEEDS = 3  # Beside another mode, a new one has a minimum below 0, and on each side of the qubit's frequency.
MOST_SPARE_ORDERS = 4  # of a free kernel's Taylor series, beyond those that are reported
SPECTRUM_PRIOR = 5.0  # the width of a Lorentzian's prior in typical weights, which gives the band its right coverage
SPECTRUM_ERROR = 0.6  # the largest relative error at either end of a reported spectrum

# The choice of a model. An entry must lower χ² by its penalty.

CANDIDATES_PER_QUBIT = 20  # A new entry must gain more than chance gives the best of about so many.
PER_UNKNOWN = 6.0  # for each unknown after the first. Of two kinds that fit alike, the richer then wins 1 time in 150.
SPARE = 4.0  # Rates and readout errors that were listed need only two errors, since every device has some.
HINT = 0.5  # of the penalty: a kind of noise gains more in a fit than its nearest slope does in the score test
WORTHWHILE = 0.1  # the share of a gross misfit that a change must remove, or else it only stands in for something
MOST_PICKS = 8  # in one region and round. More than that only stand in for something that is still missing.
MOST_ROUNDS = 12  # of adding or swapping. Random devices need up to six.
DECISIVE = 25.0  # in χ², which is five errors
ROUT = 100.0  # in χ²: a kind of noise that is ten errors behind in a first trial needs no better one
