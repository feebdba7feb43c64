"""The built-in rules."""

from qnetfw.plugin import Rule, hookimpl
from qnetfw.rules.budget import Budget
from qnetfw.rules.choices import Forbid, Require
from qnetfw.rules.terminals import Terminals


@hookimpl
def qnetfw_rules() -> list[type[Rule]]:
    return [Terminals, Budget, Require, Forbid]
