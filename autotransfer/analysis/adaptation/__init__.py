"""What each way of use is worth on new people."""

from autotransfer.analysis.adaptation import new_people as new_people
