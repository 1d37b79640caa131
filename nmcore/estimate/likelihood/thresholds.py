"""Every number on which a likelihood verdict turns, with the reason for its size."""

# Chance: how often each check may raise a false alarm over a whole fit. There are about five, so that one fit in a
# hundred or two of a right model is called doubtful.
FALSE_ALARMS = 0.003

# A misfit beyond chance is doubtful. Enough shots make any misfit significant, so to be bad it must be large as well.
GROSS_SIZE = 0.06  # rms, in probability: plain to the eye in any plot, however few the shots
CLEAR_SIZE = 0.01  # about the readout error of a good device, and bad together with
CLEAR_RATIO = 2.0  # this χ² per degree of freedom, where the misfit is as large as the shot noise
HOPELESS_SIZE = 0.025  # more than rough dynamics can be off by, so exact ones would be wasted

# Data that is too poor to check a model against.
FEWEST_SHOTS = 3  # in the median circuit: χ² of a single shot is the same under any model
FEWEST_DOF = 3

# One row.
AS_GOOD = 12.0  # in χ²: noise ranks two minima wrongly by this much less than once in a thousand times
APART = 4.0  # errors between two minima, within which the usual bar already covers both
VAGUE_PHASE = 0.25  # error of λ × the time that the fringe lasts: at half a radian of phase it is no longer linear in λ
DWARFING = 0.3  # of the device's fastest frequency: noise that strong would end the fringe within one period
VAGUE_CHANCE = 0.15  # error of a probability, which lies from 0 to 0.45: two such bars span most of that
IMPOSSIBLE = 5.0  # errors beyond a positive semidefinite Σ, which chance does not reach even among thousands of pairs

# Modes and memory.
NEEDED_MODE = 4.0  # its strength Σ|v|², in errors. With a free ω and γ, chance reaches 3.
FLEETING = 3.0  # e-foldings of a kernel within the shortest duration, after which only its integral is measured
FALSE_MEMORY = 0.005  # how often a richer kind of noise may win by luck
CLEARLY = 25.0  # in χ², which is five errors
ROUT = 100.0  # in χ²: a rival kind of noise that is ten errors behind in a rough trial needs no better one
BOUND = 1.645  # errors above the estimate, for an upper bound that holds 95 times in 100

# Proposals. Each must also gain more than chance gives the best of all those tried.
PER_UNKNOWN = 4.0  # in χ²: what each unknown of an entry after its first must earn, which is two errors
WORTHWHILE = 0.1  # the share of a gross misfit that a change must remove, or else it only stands in for something
EASED = 0.7  # a term that leaves a gross misfit is named only if it takes its size below this share: half of its χ²
SPARE = 4.0  # in χ²: an entry within two errors of nothing may be dropped
