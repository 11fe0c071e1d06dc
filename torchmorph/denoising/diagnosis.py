"""Chooses a model from the evidence. Doing nothing is the default, and each model needs a reason."""

from typing import NamedTuple

from .evidence import Evidence


class Diagnosis(NamedTuple):
    """What `diagnose` finds in one picture.

    Attributes:
        model: The name of the model that `denoise` chooses, or None if it leaves the picture as it is.
        impulses: The share of the values that are outliers. Of a detector's spots, only the clear ones count.
        sigma: The standard deviation of the noise in every pixel, in the image's units. Fine texture adds to it.
        reason: A sentence that explains the choice.
    """

    model: str | None
    impulses: float
    sigma: float
    reason: str


def _choice(found: Evidence) -> tuple[str | None, str]:
    impulse, lone = "impulse-rgb" if found.is_colour else "impulse", found.lone
    if found.is_dithered:
        return None, "Its dots are a dither or a halftone"
    if found.has_many_impulses:
        return impulse, "Many values are impulses"
    if not found.outliers:
        return None, "No value stands out from its surroundings"
    if found.is_thin:
        return "spikes", "Its few lines have spikes"
    # In a scene of much contrast, one slight peak may be a glint under the noise.
    if not found.is_crisp and (found.is_faint or lone.thin > 1 or lone.stark or found.has_impulses):
        return "spots", "It has outliers that are thinner than optics can draw, as a detector's are"
    if not (found.has_impulses or lone.stark or lone.surplus):
        return None, "What stands out is like the rest of its detail"
    if found.period > 1:
        return "spots", f"It has outliers in a mosaic of {found.period} x {found.period} colours"
    is_like_a_frame = lone.single < 0.85 * lone.thin or found.detail < 3 * found.sigma
    if lone.surplus and (lone.single < 0.7 * lone.thin if found.has_impulses else is_like_a_frame):
        return "spots", "It has more thin spots than its detail explains"
    return impulse, "Single values stand out from a scene that has little other noise"


def diagnosis(found: Evidence) -> Diagnosis:
    model, reason = _choice(found)
    sigma = found.calm_sigma * found.span * max(1 - found.outliers, 0)
    if found.is_grainy:
        reason += f"; noise of about {sigma:.3g} is in every pixel, which only the model mixed or a trained one removes"
    return Diagnosis(model, found.outliers if model else 0.0, sigma, f"{reason}.")
