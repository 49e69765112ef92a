"""A controller in words and as a formula, for a terminal or for a notebook."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# The numerator and denominator of each formula's integrator. Continuous time has no formula.
_INTEGRATORS = {
    "": ("1", "s"),
    "ForwardEuler": ("Ts", "z - 1"),
    "BackwardEuler": ("Ts z", "z - 1"),
    "Trapezoidal": ("Ts (z + 1)", "2 (z - 1)"),
}


@dataclass(frozen=True)
class Description:
    """What is printed of a controller: a title, its formula and its values.

    Attributes
    ----------
    properties
        The controller's gains and attributes, by name.
    kind
        The terms that it has, such as "PIDF".
    standard, two_dof
        Whether it is in standard form, and whether it has set-point weights.
    """

    properties: Mapping[str, Any]
    kind: str
    standard: bool
    two_dof: bool

    def text(self) -> str:
        """The description as a few plain lines."""
        title = self._title()
        if name := self.properties["Name"]:
            title = f"{name}: {title}"
        lines = [title, self._formula(latex=False), self._values(), self._integrator_names()]
        return "\n  ".join(line for line in lines if line)

    def latex(self) -> str:
        """The description as displayed mathematics."""
        lines = [
            rf"\text{{{self._title()}}}",
            _typeset(self._formula(latex=True)),
            _typeset(self._values()),
        ]
        if names := self._integrator_names():
            lines.append(rf"\text{{{names}}}")
        return r"$$\begin{gathered}" + r" \\ ".join(lines) + r"\end{gathered}$$"

    @property
    def _discrete(self) -> bool:
        return bool(self.properties["Ts"])

    @property
    def _shows_proportional(self) -> bool:
        """In standard form Kp multiplies every term, so it is always shown."""
        return "P" in self.kind or self.standard

    def _title(self) -> str:
        words = ["Discrete" if self._discrete else "Continuous"]
        if self.two_dof:
            words.append("2-DOF")
        words += [self.kind, "controller"]
        if shape := np.shape(self.properties["Kp"]):
            words.append(f"array of shape {shape}")
        form = "standard" if self.standard else "parallel"
        return f"{' '.join(words)}, {form} form, time in {self.properties['TimeUnit']}"

    def _formula(self, *, latex: bool) -> str:
        # Each term's gain, and the signal that it multiplies in a 2-DOF controller.
        terms = []
        if self._shows_proportional:
            terms.append(("" if self.standard else "Kp", "(b r - y)"))
        if "I" in self.kind:
            terms.append((self._integral(latex), "(r - y)"))
        if "D" in self.kind:
            terms.append((self._derivative(latex), "(c r - y)"))

        if self.two_dof:
            formula = " + ".join(f"{gain} {signal}".strip() for gain, signal in terms)
        else:
            formula = " + ".join(gain or "1" for gain, _ in terms)
        if self.standard:
            formula = f"Kp ({formula})" if len(terms) > 1 else f"Kp {formula}".removesuffix(" 1")
        return f"u = {formula}" if self.two_dof else f"C = {formula}"

    def _integral(self, latex: bool) -> str:
        gain = _over("1", "Ti", latex) if self.standard else "Ki"
        return f"{gain} * {_over(*_INTEGRATORS[self.properties['IFormula']], latex)}"

    def _derivative(self, latex: bool) -> str:
        gain = "Td" if self.standard else "Kd"
        lag = "Td/N" if self.standard else "Tf"
        filtered = "F" in self.kind
        if self._discrete:
            integrator = _over(*_INTEGRATORS[self.properties["DFormula"]], latex)
            return _over(gain, f"{lag} + {integrator}" if filtered else integrator, latex)
        return _over(f"{gain} s", f"{lag} s + 1", latex) if filtered else f"{gain} s"

    def _values(self) -> str:
        """The value of each symbol in the formula."""
        shown = {
            "Kp": self._shows_proportional,
            "b": self._shows_proportional and self.two_dof,
            "Ti" if self.standard else "Ki": "I" in self.kind,
            "Td" if self.standard else "Kd": "D" in self.kind,
            "N" if self.standard else "Tf": "F" in self.kind,
            "c": "D" in self.kind and self.two_dof,
            "Ts": self._discrete,
        }
        names = (name for name, wanted in shown.items() if wanted)
        return ", ".join(f"{name} = {_numbers(self.properties[name])}" for name in names)

    def _integrator_names(self) -> str:
        """IFormula and DFormula, each only if the controller has that term."""
        if not self._discrete:
            return ""
        keys = (key for term, key in (("I", "IFormula"), ("D", "DFormula")) if term in self.kind)
        return ", ".join(f"{key} = {self.properties[key]}" for key in keys)


def _over(top: str, bottom: str, latex: bool) -> str:
    """A fraction. In plain text, a denominator of more than one symbol gets brackets."""
    if latex:
        return rf"\frac{{{top}}}{{{bottom}}}"
    return f"{top}/{bottom}" if bottom.isalpha() else f"{top}/({bottom})"


def _numbers(value: ArrayLike) -> str:
    """A number, or an array of them, to four digits on one line."""
    text = np.array2string(np.asarray(value), formatter={"all": "{:.4g}".format}, separator=", ")
    return " ".join(text.split())


def _typeset(text: str) -> str:
    """Turn subscripts, exponents and signs into LaTeX."""
    text = re.sub(r"\b([KT])([pidfs])\b", r"\1_\2", text)
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    return text.replace("*", r"\cdot").replace("inf", r"\infty").replace(", ", r",\ ")
