"""Reading a user's class as a family, and refusing one that is no distribution or is not JAX."""

import functools
import inspect
import operator
import weakref
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from wbx._core import formulas
from wbx._core.evaluation import is_traced
from wbx._core.ranges import Fraction, Positive, Probability, Range, Real
from wbx._numerics.functions import recording
from wbx._numerics.settings import quick_options, refuse_fork, standard_jax

MOST_PARAMETERS = 8
_SHORTCUTS = ("log_density", "density", "hazard", "quantile", "moment", "mean")
_RANGES = {kind.__name__: kind for kind in (Positive, Real, Probability, Fraction)}
_TIMES = np.unique(np.r_[10.0 ** np.linspace(-200, 200, 41), np.geomspace(1e-6, 1e6, 200)])
_NO_DENSITY = -30.0  # the log of that of log time, where a family has levelled off
_sound: weakref.WeakSet[type] = weakref.WeakSet()


def is_ours(cls: type) -> bool:
    return bool(vars(cls).get("_builtin"))


def parameters_of(cls: type, base: type) -> dict[str, type[Range]]:
    """The parameters that a class itself declares."""
    found = {}
    for name, annotation in inspect.get_annotations(cls).items():
        text = annotation if isinstance(annotation, str) else getattr(annotation, "__name__", "")
        if name.startswith("_") or "ClassVar" in str(annotation):
            continue
        if text.rpartition(".")[2] not in _RANGES:
            raise ValueError(
                f"{cls.__name__}.{name} must be annotated wbx.Positive, wbx.Real or "
                f"wbx.Probability, not {text or annotation}."
            )
        if hasattr(base, name):
            raise ValueError(
                f"{cls.__name__} cannot call a parameter {name!r}, as every distribution has a "
                f"{name} already. Give it another name."
            )
        found[name] = _RANGES[text.rpartition(".")[2]]
    return found


def adopt_formulas(cls: Any, base: type) -> None:
    """Keep a user's formulas, and put methods in their place that take arrays in float64."""
    written = {
        name: getattr(vars(cls)[name], "fget", vars(cls)[name])
        for name in (*formulas.DEFINING, *_SHORTCUTS)
        if name in vars(cls)
    }
    if any(is_ours(parent) for parent in cls.__mro__[1:]):
        raise ValueError(
            f"{cls.__name__} must derive from wbx.Family, as wbx's own families ignore changes to "
            "their formulas. It may call one, as in wbx.Weibull(self.shape, self.scale).cdf(time)."
        )
    # A new definition outdates the shortcuts of the class that it derives from.
    redefined = any(name in written for name in formulas.DEFINING)
    for name in cls._given if redefined else ():
        setattr(cls, name, getattr(base, name))
    cls._given = written if redefined else {**cls._given, **written}
    for name, formula in written.items():
        derived = getattr(base, name)
        setattr(cls, name, derived if name == "mean" else _method(name, formula, derived))


def _method(
    name: str, formula: Callable[..., Any], derived: Callable[..., Any]
) -> Callable[..., Any]:
    @functools.wraps(formula)
    def method(self: Any, point: Any) -> Any:
        # Formulas may call one another, or through super() the one that they replace.
        if not is_traced(self, point):
            return derived(self, point)
        if self._given.get(name) is formula:
            return formulas.call_given(name, self, point)
        return formula(self, point)

    return method


def bind(cls: Any, values: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
    """A constructor's arguments, by parameter. A class attribute is a default."""
    names = list(cls._ranges)
    defaults = {name: getattr(cls, name) for name in names if hasattr(cls, name)}
    given = dict(zip(names, values, strict=False))
    if len(values) > len(names) or given.keys() & named or {*defaults, *given, *named} != {*names}:
        raise TypeError(f"{cls.__name__} takes the parameters {', '.join(names)}, each once.")
    return {name: (defaults | given | named)[name] for name in names}


def check(cls: Any) -> None:
    """Try a user's family at some parameters. It must be a distribution at one of them."""
    if is_ours(cls) or cls in _sound:
        return
    name = cls.__name__
    if not 1 <= len(cls._ranges) <= MOST_PARAMETERS:
        raise ValueError(
            f"{name} needs from 1 to {MOST_PARAMETERS} parameters, each declared as in "
            "`shape: wbx.Positive`."
        )
    if not any(formula in cls._given for formula in formulas.DEFINING):
        raise ValueError(
            f"{name} must define cumulative_hazard(self, time), or cdf or survival, or the log of "
            "one of them, as in log_cdf."
        )
    _sound.add(cls)  # for now, as its formulas may make members of it
    try:
        faults = [_fault(cls, *trial) for trial in _trials(cls)]
        if all(faults):
            raise ValueError(f"{name} is no lifetime distribution: {faults[0]}")
    except BaseException:
        _sound.discard(cls)
        raise


def _trials(cls: Any) -> Any:
    """Return some values of the parameters, and what the formulas give there at each time."""
    refuse_fork()
    size = len(cls._ranges)
    free = np.random.default_rng(0).uniform(-1, 1, (8, size))
    free[0] = 0.1 * np.arange(1, size + 1)

    def trial(x: Any, time: Any) -> dict[str, Any]:
        member = cls._from_free(x)
        defining = next(name for name in formulas.DEFINING if name in cls._given)
        value = cls._given[defining](member, time)
        if jnp.ndim(value) or value is None:
            raise ValueError(f"{cls.__name__}.{defining} must return one number for one time.")
        log_survival = member._log_tails(jnp.log(time))[0]
        found = {"hazard": -log_survival}
        found["moves"] = jax.jacfwd(lambda x: cls._from_free(x)._log_tails(jnp.log(time))[0])(x)
        density = formulas.derived_log_density(cls._given, member, time)
        error = member._log_density(jnp.log(time)) - density
        found["error in its density"] = jnp.where(density + jnp.log(time) < _NO_DENSITY, 0, error)
        if "quantile" in cls._given:
            found["error in its quantile"] = member._rough_log_time(
                jnp.log(-log_survival)
            ) - jnp.log(time)
        for name in formulas.DEFINING:
            if name in cls._given and name != defining:
                other = formulas.tails_from(name, cls._given[name](member, time))[0]
                found[f"error in its {name}"] = other - log_survival
        return found

    def every_trial(free: Any, times: Any) -> Any:
        over = jax.vmap(jax.vmap(trial, (None, 0)), (0, None))
        return jax.vmap(cls._from_free)(free), over(free, times)

    try:
        # All is compiled apart, as a family's first member may be made within another trace.
        with standard_jax(), recording():
            compiled = jax.jit(every_trial).lower(free, _TIMES).compile(quick_options())
            found = jax.device_get(compiled(free, _TIMES))
    except (TypeError, IndexError, AttributeError, NotImplementedError) as error:
        raise ValueError(
            f"JAX cannot trace or differentiate {cls.__name__}'s formulas. Use jax.numpy, and not "
            "NumPy, SciPy or math, and jnp.where in place of `if`. The error was: "
            f"{str(error).splitlines()[0]}"
        ) from error
    return [jax.tree.map(operator.itemgetter(at), found) for at in range(len(free))]


def _fault(cls: Any, member: Any, found: dict[str, np.ndarray]) -> str:
    """Why this member is no distribution, or nothing. A formula may be NaN beyond its support."""
    hazard = found.pop("hazard")
    at = f"with {', '.join(f'{k} = {float(v):.3g}' for k, v in member.parameters.items())}, "
    known = hazard[~np.isnan(hazard)]
    bulk = (hazard > 1e-3) & (hazard < 7)
    with np.errstate(invalid="ignore"):
        falls = known[1:] < known[:-1] - 1e-9 * (1 + np.abs(known[:-1]))
    if not known.size or known.min() < -1e-9:
        return at + "its survival function does not lie from 0 to 1."
    if falls.any():
        return at + "its survival function rises with time. Is the formula's name right?"
    if known[0] > 1e-3:
        return at + "its survival function does not start from 1 at time 0."
    if not bulk.any():
        return at + "its survival function does not fall between the times 1e-6 and 1e6."
    for name, moves in zip(cls._ranges, found.pop("moves")[bulk].T, strict=True):
        if not np.any(np.abs(moves) > 0):
            return at + f"its formula does not depend on {name}, or has no derivative in it."
    for what, errors in found.items():
        if not np.all(np.abs(errors[bulk]) < 1e-6):
            return at + f"its formulas disagree: there is an {what}."
    return ""
