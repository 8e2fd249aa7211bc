"""A deck's method, projector, population and stopping rules as the engine's plain values, and back."""

from chebyqmc.deck import Deck
from chebyqmc.steering import Goal, Request, Settings

DEFAULT_TARGET_ERROR = 1e-4  # hartree, when the deck has no rule for stopping
DEFAULT_CHECKPOINT_SECONDS = 600.0


def request_of(deck: Deck) -> Request:
    method, projector, population, shift = deck.method, deck.projector, deck.population, deck.shift
    return Request(
        seed=deck.run.seed,
        truncation=method.truncation,
        states=deck.states,
        density=deck.density,
        initiator_rule=method.name in ("i-fciqmc", "fci"),
        initiator=method.initiator,
        search=deck.references.search if deck.references else "auto",
        reference_is_named=bool(deck.system.determinant or deck.system.occupation),
        start=method.start,
        quasi_newton=method.quasi_newton,
        semi_stochastic=method.semi_stochastic,
        trial_vector=method.trial_vector,
        core_size=method.core_size,
        heat_bath=None if method.excitations is None else method.excitations == "heat-bath",
        order=projector.order,
        time_step=projector.time_step,
        range_scale=projector.range_scale,
        spectral_range=projector.spectral_range,
        initial=population.initial,
        target=population.target,
        reference_population=population.reference,
        damping=shift.damping,
        forcing=None if shift.forcing == "critical" else shift.forcing,
    )


def goal_of(deck: Deck) -> Goal:
    rules = deck.run
    default = None if rules.iterations or rules.wall_time else DEFAULT_TARGET_ERROR
    return Goal(rules.iterations, rules.target_error or default)


def checkpoint_seconds(deck: Deck) -> float:
    return deck.run.checkpoint_every or DEFAULT_CHECKPOINT_SECONDS


def with_run_filled(deck: Deck, seed: int) -> dict:
    """The deck as a mapping that loads again."""
    filled = deck.model_dump(mode="json")
    chosen = {"seed": seed, "target_error": goal_of(deck).target_error, "checkpoint_every": checkpoint_seconds(deck)}
    return filled | {"run": filled["run"] | chosen}


def filled_deck(deck: Deck, settings: Settings) -> dict:
    """With all that was chosen for a run with walkers."""
    filled = with_run_filled(deck, settings.seed)
    if deck.method.is_ladder:
        return filled
    damping, forcing = settings.shift_terms
    filled["method"] |= {
        "initiator": settings.initiator,
        "start": settings.start,
        "quasi_newton": settings.quasi_newton,
        "excitations": "heat-bath" if settings.heat_bath else "renormalised",
    }
    if settings.order:
        filled["projector"] |= {"order": settings.order, "range_scale": settings.range_scale}
    if deck.method.is_coupled_cluster:  # FCIQMC holds its trial vector, unless this is named
        filled["population"] |= {"reference": settings.reference_population}
    filled["shift"] = {"damping": damping, "forcing": forcing}
    return filled
