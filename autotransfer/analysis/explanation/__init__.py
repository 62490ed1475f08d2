"""What the selected model relies on."""

from autotransfer.analysis.explanation import question as question
from autotransfer.analysis.explanation import traits as traits
