"""The table that holds the lanes: a column for each trajectory, and a row for each thing known of it."""

# One bit of a word marks each lane.
LANES = 64
# Rows are padded, or every eighth would compete for the same places in the cache.
STRIDE = LANES + 8

# Whole numbers: the trajectory's index, its outputs so far, and the flips still wanted.
TRAJECTORY, FILLED, WANTED = range(3)
# Doubles: the time, the next output time, and this round's exponential and uniform numbers.
CLOCK, DUE, WAIT, CHOICE = range(3, 7)
# Two copies of the four words of the stream. Each round reads one and writes the other.
STREAM, OTHER_STREAM = 7, 11
# With a timeline: 1 if this round's reaction changed a watched formula.
WATCHED_CHANGED = 15
# Two rows of doubles for each species: its count, and its count before this round's reaction.
# With a timeline or in a sweep, the constants follow.
COUNTS = 16
