"""What an equation is asked, answered as the results that a user sees."""

from .question import Question, SharedStates, warn_of_doubts
from .steady import in_long_run_at, in_steady_state
from .transient import at_times
