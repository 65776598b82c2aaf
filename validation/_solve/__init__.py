"""What an exact solution says, as plain records."""

from .network_summary import CountSummary, Influences, PassageSummary
from .summary import Summary
