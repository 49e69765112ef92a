"""The class `Controller`, which the four forms pid, pidstd, pid2 and pidstd2 share."""

import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from pidfpga.common.errors import InputError
from pidfpga.common.suggestions import did_you_mean

from . import metadata, rules
from .from_system import read_system
from .printing import Description
from .terms import Terms

_FORMULAS = ("IFormula", "DFormula")
_TIMING = ("Ts", *_FORMULAS)
# The properties that are dicts. A caller gets a copy, so that the controller stays immutable.
_DICTS = ("InputGroup", "OutputGroup", "SamplingGrid")


def _through_control(
    operation: Callable[[Any, Any], Any],
) -> tuple[Callable[["Controller", Any], Any], Callable[["Controller", Any], Any]]:
    """An operator and its reflection, which python-control works out."""
    return (
        lambda self, other: operation(self.to_control(), self._operand(other)),
        lambda self, other: operation(self._operand(other), self.to_control()),
    )


class Controller:
    """An immutable PID controller, or an array of them.

    Make one with `pid`, `pidstd`, `pid2` or `pidstd2`. Each takes its gains, and the attributes
    below as keywords. A gain is a float, or a read-only array in an array of controllers.
    Arithmetic, such as ``C * plant``, gives a python-control system.

    Attributes
    ----------
    Ts : float
        The sample time in `TimeUnit`; 0 is continuous time.
    IFormula, DFormula : {"ForwardEuler", "BackwardEuler", "Trapezoidal"}
        The discrete integrators IF and DF. In continuous time they are "", and IF = DF = 1/s.
    TimeUnit : str
        From "nanoseconds" to "years"; "seconds" by default.
    InputName, InputUnit, OutputName, OutputUnit : str
        A 2-DOF controller's inputs may have a pair, for r and y.
    InputGroup, OutputGroup : dict
        Named tuples of channel indices, counted from 0.
    SamplingGrid : dict
        Named values, one for each controller of an array.
    Name, Notes, UserData
        Text, text or lines of text, and any object.
    InputDelay, OutputDelay : int
        Always 0.
    """

    _standard: ClassVar[bool]
    _two_dof: ClassVar[bool]
    _properties: dict[str, Any]
    __array_ufunc__ = None  # NumPy must not take a controller for a sequence of numbers

    @classmethod
    def _defaults(cls) -> dict[str, float]:
        """This form's gains in the order of its arguments, each with its default."""
        if cls._standard:
            gains = {"Kp": 1.0, "Ti": np.inf, "Td": 0.0, "N": np.inf}
        else:
            gains = {"Kp": 1.0, "Ki": 0.0, "Kd": 0.0, "Tf": 0.0}
        if cls._two_dof:
            gains |= {"b": 1.0, "c": 1.0}
        return gains

    @classmethod
    def _inputs(cls) -> int:
        """The number of inputs: r and y, or e alone."""
        return 2 if cls._two_dof else 1

    def __init__(self, *arguments: Any, **properties: Any) -> None:
        given = self._by_name(arguments, properties)
        if len(arguments) == 1 and isinstance(arguments[0], Controller):
            given = self._from_controller(arguments[0], properties)
        elif len(arguments) == 1 and hasattr(arguments[0], "dt"):  # python-control's or SciPy's
            law, attributes = read_system(arguments[0], properties, inputs=self._inputs())
            given = self._from_parallel(law) | attributes | properties

        defaults = self._defaults()
        gains = rules.checked_gains({name: given.get(name, defaults[name]) for name in defaults})
        shape = gains["Kp"].shape
        self.__dict__["_properties"] = (
            {name: metadata.frozen_array(gain, shape) for name, gain in gains.items()}
            | rules.checked_timing(given)
            | metadata.checked(given, shape, self._inputs())
        )
        law = self._parallel()
        if self._standard:
            rules.checked_gains(law)  # Kp / Ti and its kin can overflow
        rules.check_filter(law["Kd"], law["Tf"], self.Ts, self.DFormula)

    @classmethod
    def _by_name(cls, arguments: tuple[Any, ...], properties: dict[str, Any]) -> dict[str, Any]:
        """The constructor's arguments by name. An unknown or repeated one is refused."""
        order = [*cls._defaults(), "Ts"]
        known = [*cls._defaults(), *_TIMING, *metadata.DEFAULTS]
        for name in properties:
            if name not in known:
                hint = did_you_mean(name, known) or f" Use {', '.join(known)}."
                raise InputError(f"{cls.__name__} has no property {name}.{hint}")
        if len(arguments) > len(order) or set(order[: len(arguments)]) & set(properties):
            raise InputError(f"{cls.__name__} takes {', '.join(order)}, each once.")
        return dict(zip(order, arguments, strict=False)) | properties

    @classmethod
    def _from_controller(cls, source: "Controller", changes: Mapping[str, Any]) -> dict[str, Any]:
        """The properties that give `source`'s transfer function, in the formulas of `changes`."""
        kept = {name: source._properties[name] for name in (*_TIMING, *metadata.DEFAULTS)}
        if source._two_dof != cls._two_dof:
            kept |= {"InputName": "", "InputUnit": "", "InputGroup": {}}
        formulas = {name: changes.get(name) or kept[name] for name in _FORMULAS}
        same_period = changes.get("Ts", source.Ts) == source.Ts
        if same_period and any(formulas[name] != kept[name] for name in formulas):
            gains = cls._from_parallel(source._law_after(lambda terms: terms, kept | formulas))
        elif source._standard == cls._standard and source._inputs() <= cls._inputs():
            gains = source._gains()
        else:
            gains = cls._from_parallel(source._parallel())
        return _updated(gains | kept, changes)

    @classmethod
    def _from_parallel(cls, law: Mapping[str, Any]) -> dict[str, Any]:
        """This form's gains from Kp, Ki, Kd, Tf, b and c."""
        gains = {name: law[name] for name in ("Kp", "Ki", "Kd", "Tf")}
        if cls._standard:
            gains = rules.to_standard(**gains)
        if cls._two_dof:
            return gains | {"b": law["b"], "c": law["c"]}
        b, c = law["b"], law["c"]
        weighted = ((law["Kp"] != 0) & (b != 1)) | ((law["Kd"] != 0) & (c != 1))
        if np.any(weighted):
            raise InputError(
                f"{rules.first_where(weighted, b=b, c=c)} would be lost: a 1-DOF controller has "
                "no set-point weights. Drop them with make1DOF, or use getComponents."
            )
        return gains

    def _gains(self) -> dict[str, Any]:
        """The gains of this form, by name."""
        return {name: self._properties[name] for name in self._defaults()}

    def _parallel(self) -> dict[str, Any]:
        """The gains in parallel form: Kp, Ki, Kd, Tf, b and c."""
        p = self._properties
        weights = {"b": p.get("b", 1.0), "c": p.get("c", 1.0)}
        if not self._standard:
            return {name: p[name] for name in ("Kp", "Ki", "Kd", "Tf")} | weights
        Kp, Td = p["Kp"], p["Td"]
        return {"Kp": Kp, "Ki": Kp / p["Ti"], "Kd": Kp * Td, "Tf": Td / p["N"]} | weights

    def _terms(self) -> tuple[Terms, Terms]:
        """Cr and Cy of u = Cr r - Cy y."""
        if self.shape:
            raise InputError(f"This needs one controller, not an array {self.shape}. Index it.")
        return Terms.pair(self._parallel(), self._properties)

    def _law_after(
        self, change: Callable[[Terms], Terms], timing: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The parallel law of each controller with `change` applied, written for `timing`."""
        timing = rules.checked_timing(timing)
        pairs = (self[index]._terms() for index in np.ndindex(self.shape))
        laws = [Terms.law(change(Cr), change(Cy), timing) for Cr, Cy in pairs]
        law = {name: np.reshape([each[name] for each in laws], self.shape) for name in laws[0]}
        # What belongs to a gain of 0 cannot be read back, so it stays.
        before = self._parallel()
        for name, gain in (("b", "Kp"), ("c", "Kd"), ("Tf", "Kd")):
            law[name] = np.where(law[gain] == 0, before[name], law[name])
        return law

    def _transformed(self, change: Callable[[Terms], Terms], timing: Mapping[str, Any]) -> Self:
        """A copy with `change` applied to its transfer function, and with new `timing`."""
        gains = self._from_parallel(self._law_after(change, timing))
        if self._standard:
            gains["N"] = np.where(gains["Td"] == 0, self.N, gains["N"])
        return self.replace(**gains, **timing)

    def __getattr__(self, name: str) -> Any:
        try:
            value = self.__dict__["_properties"][name]
        except KeyError:
            raise AttributeError(f"{type(self).__name__} has no property {name}") from None
        return dict(value) if name in _DICTS else value

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A controller is immutable. Use replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._properties]

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._properties)

    def replace(self, **properties: Any) -> Self:
        """Copy the controller, with changes.

        Parameters
        ----------
        **properties
            New gains or attributes. A new Ts, formula or TimeUnit keeps the gains as they are;
            `c2d` and `chgTimeUnit` keep the behaviour.

        Returns
        -------
        Controller
            Of the same form.
        """
        return type(self)(**_updated(self._properties, properties))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array; () for one controller."""
        return np.shape(self.Kp)

    @property
    def type(self) -> str:
        """P, I, PI, PD, PDF, PID or PIDF: the terms that any of the controllers has."""
        law = self._parallel()
        p, i, d = (np.any(law[name]) for name in ("Kp", "Ki", "Kd"))
        filtered = np.any((law["Kd"] != 0) & (law["Tf"] != 0))
        # Only a pure integrator goes without the P.
        letters = {"P": p or d or not i, "I": i, "D": d, "F": filtered}
        return "".join(letter for letter, present in letters.items() if present)

    def __getitem__(self, index: Any) -> Self:
        gains = {name: np.asarray(gain)[index] for name, gain in self._gains().items()}
        grid = {name: np.asarray(values)[index] for name, values in self.SamplingGrid.items()}
        return self.replace(**gains, SamplingGrid=grid)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("One controller has no length.")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    def _identity(self) -> tuple[object, ...]:
        """All that counts when two controllers are compared."""
        gains = (tuple(np.ravel(gain)) for gain in self._gains().values())
        timing = (self._properties[name] for name in (*_TIMING, "TimeUnit"))
        return (type(self), self.shape, *gains, *timing)

    def __eq__(self, other: object) -> bool:
        """Equal in form, gains and timing; names and notes do not count."""
        return isinstance(other, Controller) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def to_control(self) -> Any:
        """Convert one controller to python-control.

        Returns
        -------
        control.TransferFunction or control.StateSpace
            From e to u, or from r and y to u, with time in `TimeUnit`. It is in state space
            where two inputs share states, or where Ts is too short for polynomials in z.
        """
        from .to_system import system_of  # python-control is slow to load

        Cr, Cy = self._terms()
        paths = [Cr, Cy.negated()] if self._two_dof else [Cy]
        return system_of(paths, self._properties)

    def _operand(self, other: Any) -> Any:
        """The other side of an operator, as python-control takes it."""
        if not isinstance(other, Controller):
            return other
        if other.TimeUnit != self.TimeUnit:
            raise InputError(
                f"TimeUnit is {self.TimeUnit} in one controller and {other.TimeUnit} in the other. "
                "Make them agree with chgTimeUnit."
            )
        return other.to_control()

    __add__, __radd__ = _through_control(operator.add)
    __sub__, __rsub__ = _through_control(operator.sub)
    __mul__, __rmul__ = _through_control(operator.mul)
    __truediv__, __rtruediv__ = _through_control(operator.truediv)

    def __neg__(self) -> Any:
        return -self.to_control()

    def feedback(self, other: Any = 1, sign: float = -1, **names: Any) -> Any:
        """Close a loop around the controller; ``control.feedback(C, other)`` calls this.

        Parameters
        ----------
        other : control.LTI, Controller or float
            The return path.
        sign : float
            -1 for negative feedback.
        **names
            The result's `name`, `inputs` and `outputs`, as python-control takes them.

        Returns
        -------
        control.LTI
        """
        import control

        return control.feedback(self.to_control(), self._operand(other), sign, **names)

    def __repr__(self) -> str:
        names = list(self._defaults())
        if self.Ts:
            names += _TIMING
        if self.TimeUnit != "seconds":
            names.append("TimeUnit")
        listed = ", ".join(f"{name}={np.asarray(getattr(self, name)).tolist()!r}" for name in names)
        return f"{type(self).__name__}({listed})"

    def _description(self) -> Description:
        return Description(self._properties, self.type, self._standard, self._two_dof)

    def __str__(self) -> str:
        return self._description().text()

    def _repr_latex_(self) -> str:
        return self._description().latex()


AnyController = TypeVar("AnyController", bound=Controller)


def check_controller(value: object) -> None:
    """Refuse an argument that is not a controller object."""
    if not isinstance(value, Controller):
        raise InputError(
            f"controller is a {type(value).__name__}, and must be a pid, pidstd, pid2 or pidstd2. "
            "Convert a system with pid(system)."
        )


def _updated(properties: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`properties` with `changes`. A change to continuous time also drops the formulas."""
    updated = dict(properties)
    if "Ts" in changes and np.array_equal(changes["Ts"], 0):
        updated |= dict.fromkeys(_FORMULAS, "")
    return updated | dict(changes)


def _rebuild(kind: type[Controller], properties: dict[str, Any]) -> Controller:
    """Make a controller again, for `pickle` and `copy`."""
    return kind(**properties)
