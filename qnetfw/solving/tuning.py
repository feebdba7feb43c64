"""The schedule's constants. A share is of the time that is left when its step starts."""

from qnetfw.engines.deadline import Deadline
from qnetfw.model.problem import Problem

# Sizes

SMALL_ROUTES = 1500
"""Up to here an LP can hold every column, and the whole MILP is often as quick as any preparation."""
TREE_ROUTES = 30_000
"""On more routes, a sum has too many independent choices for one tree."""
TREE_NODES = 1500
"""A larger tree calls for a MILP engine's cuts."""
AUCTION_PAIRS, AUCTION_NODES = 400, 16
"""With more stations times demands, too many demands are the best at several stations for a tree of that size."""
MILP_ROUTES = 100_000
"""On more routes an engine needs gigabytes. It is still tried while there is no plan."""
MILP_ROUTES_PER_SECOND, DESIGN_ROUTES_PER_SECOND = 8000, 1000
"""With less time than this allows, an engine does not get past its first LP, and local search is the better use."""
STATION_MILP_ROUTES = 150_000
"""The MILP on stations alone has an entry for each route. On more, its bound does not get beyond that of the prices."""
CONTESTED_SHARE = 0.5
"""Where demands compete over more of the routes than this, solving their part is no shortcut."""
LOCAL_ROUTES = 1_000_000
"""On more routes, each further solve of the LP takes seconds however little has changed."""
LOCAL_SHARE = 0.25
"""Where more of the demands than this are near a torn one, a local repair is no shortcut."""
REGION_ROUTES = 800
"""An engine solves a region of this size in about a second. Each round adds as many."""
PAIR_REGION_USERS = 16
"""The users whose links a region of pairs may change. Each round adds as many."""


def milp_routes(problem: Problem, deadline: Deadline) -> float:
    """The most routes for which a MILP is worth its time."""
    per_second = DESIGN_ROUTES_PER_SECOND if problem.is_design else MILP_ROUTES_PER_SECOND
    return min(MILP_ROUTES, max(SMALL_ROUTES, per_second * deadline.left))


# Patience

ROUNDS = 10
"""Each round doubles the effort, so the time runs out long before the last, unless no step has anything to do."""
LAST_ROUND_WITHIN = 0.95
"""A round that starts after this share of an aim's time would achieve nothing."""
PASSES = 2
"""Over the aims. The second gives an earlier aim the time that the later ones did not need."""
STATION_PATIENCE = 20
"""Regions without a cheaper set of stations. Most gains on a town come after fewer."""
TRIAL_PATIENCE = 3
"""The same for one step of a bisection, which needs only a rough answer."""
PAIR_PATIENCE = 10
"""Times the root of the number of pairs: rebuildings in a row without a gain."""
REGION_PATIENCE = 6
"""Regions in a row without a gain."""
REGION_SECONDS = 2.0
"""An engine finds most of what it will in a region early, and spends the rest on a proof that is of no use."""
LINKING_SECONDS = 10.0
"""If a set of stations gets no links in this time, another set is the quicker way. The best sets take a few seconds."""
LEAST_NEED_SECONDS = 10.0
"""Choosing among equally cheap links needs no proof, so it must not hold up a plan that has one."""
FAR_GAP = 0.02
"""A plan this far from its bound may be beaten by the plan of a simpler problem."""

# Shares of the time

AIM_TIME = 0.7
"""For an aim that another follows. The earlier aim matters more, but the later must not go without."""
FINISH_TIME = 0.08
"""Kept back under min-cost, for the choice among equally cheap links and for their rates."""
ENGINE_TIME = 0.9
"""For an engine. The rest is for the rates of its solution."""
CONCLUDED_WITHIN = 0.8
"""A MILP that ends this early was not cut short."""
PART_TIME = 0.8
"""For a part of a problem. The rest is for making its plan one of the whole."""
PURCHASE_TIME = 0.3
"""For choosing the stations that a budget buys. Their links and rates take longer."""
BRIEF = 0.25
"""For a step that is usually quick, and that later steps do not depend on."""
FAIR = 0.45
"""For a step that is as likely to succeed as all that follow it."""
MOST = 0.8
"""For the step that is likeliest to close the gap."""
ALL = 1.0
