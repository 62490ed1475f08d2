"""What deciding over time adds: tuned on stored probabilities, and never on the person who is scored."""

from autotransfer.analysis.decisions import question as question
