"""How small is nothing. Each number has its unit, and then its reason.

Most follow from two facts: HiGHS meets bounds and signs of duals to 1e-7, and a double has 16
digits. A price is money per MWh. "Program units" are those of a column or row, mostly MW. The audit
keeps its tolerances to itself, since it shares nothing with the model.
"""

# Reading a solution

AT_BOUND = 1e-6
"""Program units. This near a bound is at it: ten times what HiGHS may miss it by."""
ZERO_PRICE = 1e-7
"""Price. A dual, reduced cost or difference of prices this small is zero, as it is to HiGHS."""
LISTED_PRICE = ZERO_PRICE / 10
"""Price. A shadow price is kept down to here, so that those left out add up to nothing."""
SAME_PRICE = 1e-6
"""Price. Two prices this close are one: each is a sum of duals, and carries all their errors."""
ZERO_MW = 1e-6
"""MW. Less is no flow, overload or spare output, but a bound that was missed within AT_BOUND."""
ZERO_MWH = 1e-6
"""MWh. The same for energy."""
ZERO_MONEY = 1e-6
"""Money. A smaller sum is what is left when two equal costs are subtracted."""
DUST_MW = 1e-9
"""MW. Less is the rounding of a sum, where even a solver's tolerance would be too much to drop."""
DUST_MONEY = 1e-9
"""Money. The same for a cost that belongs to nobody."""
ROUNDING_SHARE = 1e-13
"""Share of the largest term. What a sum of some hundreds of doubles may be off by."""
LINK_ROOM_MW = 1e-5
"""MW. A link with more room is clearly not at its limit, so a gap in prices has another cause."""
UNMET_MW = 1e-4
"""MW. An overload is unavoidable only beyond this, as the relief is a sum over many orders."""
HOURS_SHARE = 1e-12
"""Share. The same hours, added up in another order, agree to this."""

# Limits and the grid

TOUCHED_MW = 1e-7
"""MW. A flow this near its limit gets a row, since a limit that is only touched may be priced."""
PASSED_SHARE = 1e-7
"""Share of (limit + 1 MW). By more, a limit is passed and not merely touched."""
HAIR_SHARE = 1e-9
"""Share of (limit + 1 MW). Rounding alone, for a point that no solver will correct."""
MOVED_MW = 1e-7
"""MW. An outage that moves a flow by less leaves it as it was, and needs no row."""
ZERO_OUTAGE_FACTOR = 1e-10
"""MW per MW. What the back-solve leaves where an outage does not reach a branch."""
ZERO_SHIFT_FACTOR = 1e-11
"""MW per MW. The same for a shift factor. It is dropped, to keep the row short."""
ZERO_PIVOT = 1e-10
"""Per unit of susceptance. A smaller pivot means that reactances cancel around a loop."""
NO_OTHER_PATH = 1e-6
"""MW per MW. If no more of a transfer goes around the lost branches, their factors are noise."""
ISLAND_IMBALANCE_MW = 1e-3
"""MW. A schedule that misses an island's balance by more has no flows there."""

# Losses

SETTLED_MW = 1e-8
"""MW. Newton steps end once they move less, which is well within AT_BOUND."""
SETTLED_PRICE = 2e-9
"""Price. And once prices move less, which is well within ZERO_PRICE."""
SETTLED_LOSS_FACTOR = 1e-9
"""MW per MW. In the angle form, the tangent is final once no marginal loss moves by more."""
ZERO_LOSS_FACTOR = 1e-14
"""MW per MW. Only plain rounding is dropped from a tangent's rows, which must meet SETTLED_MW."""
STILL_EIGENVALUE = 1e-12
"""Share of the largest. An eigenvalue is a square, so this direction moves no lossy flow."""
STILL_COMPONENT = 1e-7
"""Of a unit vector. A column with no larger part in such directions cannot move along them."""

# Choosing among optima

PRICE_MOVES = 1e-8
"""Price per unit step of the duals. A price that moves less along their face is unique."""
PRICE_MOVE_DECIMALS = 9
"""Decimals. Buses whose prices move alike to so many share one search for their range."""
ENDLESS_PRICE = 1e-3
"""Price. One that still rises by more, when the duals may go twice as far, has no bound."""
CONDITION_SLACK = 1e-5
"""Money per hour. A condition on prices may be missed by ZERO_PRICE on some 100 MW."""
DUAL_SIGN = 1e-9
"""Price. Evened duals must keep their signs to this, so that they stay well within ZERO_PRICE."""
ZERO_SINGULAR_VALUE = 1e-9
"""Matrix entries, which are about 1. Rows that differ by less are twins, as of parallel lines."""
ZERO_FLAT_SINGULAR_VALUE = 1e-10
"""Matrix entries. The same, but finer, for the first of two decompositions in a row."""
NULL_SPACE_ENTRY = 1e-11
"""Of a unit vector. What a decomposition leaves where an entry should be 0."""
NULL_SPACE_MOVE = 1e-10
"""Matrix entries. The same after a product with the matrix, which adds up several."""
NULL_SPACE_COST = 1e-9
"""Weight per unit step. And after one with weights, where it would make the search unbounded."""
LEAST_DIVISOR = 1e-300
"""MW. Stands for 0 where tied steps have no room between two levels, so that 0 / 0 is 0."""
LEAST_STEP_MW = 1e-6
"""MW. Tied steps share by size, and a smaller one counts as this, to keep its weight finite."""

# Integer decisions

WHOLE = 1e-6
"""Of an integer. This near is whole, as it is to HiGHS."""
NEARLY_WHOLE = 1e-3
"""Of an integer. The same for a rough relaxation, where it only picks a place to search."""
LEAK_MW = 1e-4
"""MW. Less than this may pass a binary unheeded, unless the schedule cannot do without it."""
GAP_ROUNDING = 1e-8
"""Share of the stake. Cost and bound come from two solves, so even a gap of 0 allows this."""
RESPONSE_GAP = 1e-6
"""Money per hour. One participant's best response is exact to this, far below a cent."""
HULL_GAP = 1e-7
"""Share of the stake. Convex-hull prices are final here, about as exact as their LPs."""
ZERO_SCHEDULE_ENTRY = 1e-10
"""Program units. Rounding in a schedule, which is left out of its column in the mix."""
SCHEDULE_DECIMALS = 7
"""Decimals. Schedules that agree to HiGHS's own tolerance are one."""
DISTINCT_PRICE = 1e-8
"""Price. Closer tangents of a supply curve are one, as their distance is a divisor."""
DUST_PRICE = 1e-9
"""Price. A step of a supply curve that is this near the price is at it."""
LEAST_DIVISOR_MW = 1e-12
"""MW. Stands for 0 under a jump in price, whose steepness is then vast but still a number."""

# Why a market cannot clear

NOTICED_MW = 1e-5
"""MW. A smaller shortfall at one bus may be several missed bounds, and is not reported."""
NOTICED_PRICE = 1e-5
"""MW of shortfall per MW. A limit with a smaller dual is not named as a cause."""
SLIGHT_MW = 1e-3
"""MW. A smaller shortfall in all may be a solver's rounding, so it is worked out again strictly."""
HAIR_MW = 1e-9
"""MW. Then less than this is none: ten times HIGHS_STRICT."""

# HiGHS and Clarabel

HIGHS_STRICT = 1e-10
"""Program units. It takes none smaller. By default a bound may be passed by 1e-7, a MILP's 1e-6."""
HIGHS_ZERO_ENTRY = 1e-12
"""Matrix entries. The least that it takes. Its default of 1e-9 would drop real shift factors."""
CLARABEL_EXACT = 1e-10
"""Relative gap and residual. Tight enough that the answer shows which bounds bind."""
CLARABEL_ALMOST = 1e-8
"""The same, for a solve that stalls short of that. It is Clarabel's usual full accuracy."""
CLARABEL_REGULARISATION = 1e-7
"""Added to the diagonal. The default of 1e-8 breaks down late on most large PGLib cases."""
ROUGH_GAP = 1e-6
"""Relative gap and residual. Enough for a bound and a start, in a fraction of the time."""
EMPTY_ROW_PU = 1e-8
"""Per unit of 100 MW. AT_BOUND for a row with no free column, which Clarabel does not see."""

# Exact solves on the bounds that bind

ACTIVE_SET_DAMPING = 1e-7
"""Added to the diagonal. It keeps the system solvable at a tie, and refinement takes it out."""
REFINED = 1e-12
"""Program units. Refinement ends at this residual, near the rounding of some 1,000 MW."""
REFINED_ENOUGH = 1e-9
"""Program units. Or at this, well within AT_BOUND, once a step no longer halves the residual."""
PROJECTED = 1e-9
"""Program units. A projection meets its equations to this, well within AT_BOUND."""
PROJECTION_CUTOFF = 1e-12
"""Share of the largest singular value. Smaller ones of a projection's step are twin rows."""
LINEAR_CUTOFF = 1e-11
"""The same for the binding rows of an LP, whose optimum is carried over to other periods."""
QUADRATIC_CUTOFF = 1e-13
"""The same for a QP's. Its system holds products of rows, so real values lie further apart."""
PIVOT_DAMPING = 1e-10
"""Added to the diagonal. It ties each unknown to its start, so an active set has one solution."""
PIVOT_PASSED = 1e-10
"""Program units or price. A bound or sign that is passed by less causes no pivot."""
PIVOT_ROUNDING = 1e-14
"""Share of the largest step, which is vast while only the damping meets the held rows."""
PIVOT_GAP = 1e-7
"""Program units or price. Gaps differ by about this, so that the path meets one bound at a time."""
PIVOT_BIAS = 1e-7
"""Program units or price. So much of the damping's pull is noise, which must release no twin."""
PIVOT_MOST_BIAS = 1e-3
"""Program units or price. With a greater pull, only the damping holds the answer."""
