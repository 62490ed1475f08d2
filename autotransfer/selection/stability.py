"""Moved into `rule`."""

from autotransfer.selection.rule import DRAWS as DRAWS
