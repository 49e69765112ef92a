"""The one implementation behind the four forms."""

import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from pidfpga.common.errors import InputError
from pidfpga.common.suggestions import did_you_mean

from . import metadata, printing, rules
from .terms import Terms

_TIMING = ("Ts", "IFormula", "DFormula")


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
        gains: dict[str, float] = (
            {"Ti": np.inf, "Td": 0, "N": np.inf} if cls._standard else {"Ki": 0, "Kd": 0, "Tf": 0}
        )
        return {"Kp": 1.0} | gains | ({"b": 1.0, "c": 1.0} if cls._two_dof else {})

    def __init__(self, *arguments: Any, **properties: Any) -> None:
        defaults = self._defaults()
        order = [*defaults, "Ts"]
        known = [*defaults, *_TIMING, *metadata.DEFAULTS]
        for name in properties:
            if name not in known:
                hint = did_you_mean(name, known) or f" Use {', '.join(known)}."
                raise InputError(f"{type(self).__name__} has no property {name}.{hint}")
        if len(arguments) > len(order) or set(order[: len(arguments)]) & set(properties):
            raise InputError(f"{type(self).__name__} takes {', '.join(order)}, each once.")
        given = dict(zip(order, arguments, strict=False)) | properties
        source = given.get("Kp")
        if len(arguments) == 1 and (hasattr(source, "dt") or isinstance(source, Controller)):
            given = self._converted(source, properties)

        gains = rules.checked_gains({name: given.get(name, defaults[name]) for name in defaults})
        shape = gains["Kp"].shape
        self.__dict__["_properties"] = (
            {name: metadata.frozen_array(gain, shape) for name, gain in gains.items()}
            | rules.checked_timing(given)
            | metadata.checked(given, shape, 1 + self._two_dof)
        )
        law = self._parallel()
        if self._standard:
            rules.checked_gains(law)  # Kp / Ti and its kin can overflow
        rules.check_filter(law["Kd"], law["Tf"], self.Ts, self.DFormula)

    @classmethod
    def _converted(cls, source: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The properties that give `source`'s transfer function, in the formulas of `changes`."""
        if not isinstance(source, Controller):
            from . import from_system

            return from_system.properties_of(cls, source, changes) | dict(changes)
        kept = {name: source._properties[name] for name in (*_TIMING, *metadata.DEFAULTS)}
        if source._two_dof != cls._two_dof:
            kept |= {"InputName": "", "InputUnit": "", "InputGroup": {}}
        formulas = {name: changes.get(name) or kept[name] for name in _TIMING[1:]}
        if changes.get("Ts", source.Ts) == source.Ts and any(
            formulas[name] != kept[name] for name in formulas
        ):
            gains = cls._from_parallel(source._law_after(lambda terms: terms, kept | formulas))
        elif source._standard == cls._standard and source._two_dof <= cls._two_dof:
            gains = source._gains()
        else:
            gains = cls._from_parallel(source._parallel())
        return _updated(gains | kept, changes)

    @classmethod
    def _from_parallel(cls, law: Mapping[str, Any]) -> dict[str, Any]:
        """This form's gains from Kp, Ki, Kd, Tf, b and c."""
        gains = {name: law[name] for name in ("Kp", "Ki", "Kd", "Tf")}
        gains = rules.to_standard(**gains) if cls._standard else gains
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
        return {name: self._properties[name] for name in self._defaults()}

    def _parallel(self) -> dict[str, Any]:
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
        gains = self._from_parallel(self._law_after(change, timing))
        if self._standard:
            gains["N"] = np.where(gains["Td"] == 0, self.N, gains["N"])
        return self.replace(**gains, **timing)

    def __getattr__(self, name: str) -> Any:
        try:
            value = self.__dict__["_properties"][name]
        except KeyError:
            raise AttributeError(f"{type(self).__name__} has no property {name}") from None
        return dict(value) if name.endswith(("Group", "Grid")) else value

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
        p, i, d = (bool(np.any(law[name])) for name in ("Kp", "Ki", "Kd"))
        filtered = bool(np.any((law["Kd"] != 0) & (law["Tf"] != 0)))
        return "P" * (p or d or not i) + "I" * i + "D" * d + "F" * filtered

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
        from . import to_system

        return to_system.system_of(self)

    def _operand(self, other: Any) -> Any:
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
        names = [*self._defaults(), *_TIMING * bool(self.Ts)]
        names += ["TimeUnit"] * (self.TimeUnit != "seconds")
        listed = ", ".join(f"{name}={np.asarray(getattr(self, name)).tolist()!r}" for name in names)
        return f"{type(self).__name__}({listed})"

    def __str__(self) -> str:
        return printing.describe(self, latex=False)

    def _repr_latex_(self) -> str:
        return printing.describe(self, latex=True)


AnyController = TypeVar("AnyController", bound=Controller)


def check_controller(value: object) -> None:
    if not isinstance(value, Controller):
        raise InputError(
            f"controller is a {type(value).__name__}, and must be a pid, pidstd, pid2 or pidstd2. "
            "Convert a system with pid(system)."
        )


def _updated(properties: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    continuous = np.array_equal(changes.get("Ts", 1), 0)
    return {**properties, **({"IFormula": "", "DFormula": ""} if continuous else {}), **changes}


def _rebuild(kind: type[Controller], properties: dict[str, Any]) -> Controller:
    return kind(**properties)
