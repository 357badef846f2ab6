"""The scale equation, and the list of all side equations."""

from collections.abc import Mapping

from jaxqror.data.design.predictors import SideEquation


class ScaleEquation(SideEquation):
    """A row's scale is sigma exp(w'lambda)."""

    name = "scale"
    intercept = "sigma"


SIDE_EQUATIONS: tuple[type[SideEquation], ...] = (ScaleEquation,)


def asked_for(options: Mapping[str, object]) -> list[SideEquation]:
    sides = [kind(options[kind.name]) for kind in SIDE_EQUATIONS]
    return [side for side in sides if side.is_asked]
