"""The main constants that decide whether `--method auto` accepts a relation.

Shares are of a relation's yardstick: what its terms would leave over if no law held.
"""

# The chance that noise alone passes any one test, whatever the number of things tried in it.
FALSE_ALARM = 1e-3
# A term or a residual below this share says more about the solver than about the physics.
NEGLIGIBLE = 1e-4
# A relation leaves at most this share unexplained, counting what noise could hide.
MOST_UNEXPLAINED = 0.1
# Every field is likely to have an evolution equation, so there noise may hide half the variance.
MOST_HIDDEN = 0.7
# An approximate relation leaves at most this share, after paying the price of its terms.
MOST_LEFT_OVER = 0.5
# A coefficient that differs by more than this share between halves of the data is no constant.
MOST_DRIFT = 0.1
# An error of unknown form can mimic a term of its own size. A term must be this much larger, and
# so must one fit's lead over another, in standard deviations, to tell them apart.
MARGIN = 3.0
# In the score, a term must lower the log of the residual by this much for each unit of its length.
PRICE = 0.25
# A lone term may be off zero by this share, which a solver of low order excuses.
MOST_LEFT_ALONE = 0.005
# The spread of a scheme's error coefficients: this times step^p / p! for order p.
TRUNCATION = 0.25
# No scheme has a coefficient of more than so many spreads. Upwinding and Euler's method have two.
MOST_TRUNCATION = 2.2
# The spreads that the time step leaves of upwinding's error, at a Courant number of 0.9.
LEAST_UPWINDING = 0.2
# Before it is looked at, the chance that data has such errors in full. A guess; it sets how far
# errors that cannot be seen widen the error bars.
SOLVER_CHANCE = 0.15
# What a solver's error adds to a score: as much as a first derivative.
SOLVER_PRICE = 0.5
# What it adds to a score that a relation is not exact, or leaves a source open.
DOUBT_PRICE = 1.5
