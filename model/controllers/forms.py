"""The four forms, which differ only in their gains."""

from .base import Controller


class pid(Controller):
    """pid(Kp=1, Ki=0, Kd=0, Tf=0, Ts=0, **properties)

    The parallel form: C = Kp + Ki IF + Kd / (Tf + DF).

    ``pid(system)`` converts another controller, or a python-control or SciPy system. It keeps the
    transfer function, and finds the gains for the `IFormula` and `DFormula` that you name.

    Parameters
    ----------
    Kp, Ki, Kd : array_like
        Finite gains of either sign. Arrays broadcast, and give an array of controllers.
    Tf : array_like
        The derivative filter's time constant, or 0 for no filter.
    Ts : float
        The sample time, or 0 for continuous time.
    **properties
        The attributes of `Controller`.

    Examples
    --------
    >>> from pidfpga import pid
    >>> print(pid(2, 0.5))
    Continuous PI controller, parallel form, time in seconds
      C = Kp + Ki * 1/s
      Kp = 2, Ki = 0.5
    """

    _standard = False
    _two_dof = False


class pidstd(Controller):
    """pidstd(Kp=1, Ti=inf, Td=0, N=inf, Ts=0, **properties)

    The standard form: C = Kp (1 + IF / Ti + Td / (Td/N + DF)). ``pidstd(system)`` converts.

    Parameters
    ----------
    Ti : array_like
        The integral time, above 0; inf for no integrator.
    Td : array_like
        The derivative time, finite and not negative.
    N : array_like
        The filter divisor, above 0; inf for no filter.
    Kp, Ts, **properties
        As for `pid`.

    Examples
    --------
    >>> from pidfpga import pid, pidstd
    >>> pid(pidstd(2, Ti=4, Td=1, N=10))
    pid(Kp=2.0, Ki=0.5, Kd=2.0, Tf=0.1)
    """

    _standard = True
    _two_dof = False


class pid2(Controller):
    """pid2(Kp=1, Ki=0, Kd=0, Tf=0, b=1, c=1, Ts=0, **properties)

    The 2-DOF parallel form: u = Kp (b r - y) + Ki IF (r - y) + Kd / (Tf + DF) (c r - y).

    ``pid2(system)`` converts a controller, or a system whose inputs are r and y, or e alone.

    Parameters
    ----------
    b, c : array_like
        The set-point weights, finite and not negative.
    Kp, Ki, Kd, Tf, Ts, **properties
        As for `pid`.

    Examples
    --------
    >>> from pidfpga import pid2
    >>> print(pid2(2, 0.5, b=0.7))
    Continuous 2-DOF PI controller, parallel form, time in seconds
      u = Kp (b r - y) + Ki * 1/s (r - y)
      Kp = 2, b = 0.7, Ki = 0.5
    """

    _standard = False
    _two_dof = True


class pidstd2(Controller):
    """pidstd2(Kp=1, Ti=inf, Td=0, N=inf, b=1, c=1, Ts=0, **properties)

    The standard form with set-point weights. ``pidstd2(system)`` converts.

    Parameters
    ----------
    Kp, Ti, Td, N, Ts, **properties
        As for `pidstd`.
    b, c : array_like
        As for `pid2`.

    Examples
    --------
    >>> from pidfpga import pid2, pidstd2
    >>> pidstd2(pid2(2, 0.5, b=0.7))
    pidstd2(Kp=2.0, Ti=4.0, Td=0.0, N=inf, b=0.7, c=1.0)
    """

    _standard = True
    _two_dof = True
