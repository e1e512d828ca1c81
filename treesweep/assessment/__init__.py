"""What is asked about the trees that a run found, and the answers."""

from treesweep.assessment.answers import Assessment
from treesweep.assessment.assess import assess
from treesweep.assessment.feasibility import check_feasible
from treesweep.assessment.questions import Questions, parse_clades, parse_contrasts

__all__ = ["Assessment", "Questions", "assess", "check_feasible", "parse_clades", "parse_contrasts"]
