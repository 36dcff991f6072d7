"""`ask` and `tell`: the two pure transitions by which every schedule drives a search."""

from fpso._core.trials import Scores, Trials
from fpso._search import generational, steady_state
from fpso._search.state import SearchState


def ask(state: SearchState, cost: generational.Cost = len) -> tuple[SearchState, Trials | None]:
    """The next trials, now pending: an island's generation, or one point if it is asynchronous.

    There are none while the search must wait for a `tell`, or once its budget is spent. A
    generation is cut short only at the end of the budget. `cost` says how many of its points count.
    """
    if state.settings.asynchronous:
        return steady_state.ask(state)
    return generational.ask(state, cost)


def tell(state: SearchState, scores: Scores) -> SearchState:
    """The state after learning the scores of any pending trials, in any order.

    The order matters only to an asynchronous search. An id that is not pending is an error.
    """
    if state.settings.asynchronous:
        return steady_state.tell(state, scores)
    return generational.tell(state, scores)
