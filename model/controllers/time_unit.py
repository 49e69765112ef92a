"""A controller in another unit of time."""

from .base import AnyController, check_controller
from .metadata import unit_seconds


def chgTimeUnit(controller: AnyController, unit: str) -> AnyController:
    """Rescale a controller's numbers to another time unit, and keep its behaviour.

    Parameters
    ----------
    controller : Controller
    unit : str
        From "nanoseconds" to "years".

    Returns
    -------
    Controller
        Of the same form.
    """
    check_controller(controller)
    old = unit_seconds(controller.TimeUnit)
    new = unit_seconds(unit)
    if old == new:
        return controller
    times = ("Ts", "Ti", "Td") if controller._standard else ("Ts", "Kd", "Tf")
    changes = {name: getattr(controller, name) * old / new for name in times}
    if not controller._standard:
        changes["Ki"] = controller.Ki * new / old
    return controller.replace(**changes, TimeUnit=unit)
