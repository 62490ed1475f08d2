"""What the selected model relies on."""

from autotransfer.analysis.explanation import question as question
