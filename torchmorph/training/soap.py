"""An optimiser that takes small networks further than Adam does in the same time."""

from collections.abc import Iterable

import torch
from torch import Tensor

_BETAS = (0.95, 0.99)
_STEPS_PER_BASIS = 20
_LONGEST_SIDE = 1024  # finding a larger basis would take longer than the steps between


class Soap(torch.optim.Optimizer):
    """Adam in the eigenbases of each weight matrix's gradients.

    After Vyas and others, "SOAP: Improving and Stabilizing Shampoo using Adam". Vectors get plain Adam.
    """

    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    gradient = parameter.grad.reshape(len(parameter) if parameter.ndim > 1 else 1, -1)
                    parameter.sub_(_direction(gradient, self.state[parameter]).view(parameter.shape), alpha=group["lr"])


def _direction(gradient: Tensor, state: dict[str, Tensor]) -> Tensor:
    if not state:
        state |= {"step": torch.zeros(()), "mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
    step = int(state["step"].add_(1))
    if min(gradient.shape) > 1 and max(gradient.shape) <= _LONGEST_SIDE and gradient.isfinite().all():
        _follow_bases(gradient, state, step)

    def turned(matrix: Tensor) -> Tensor:
        return state["basis0"].T @ matrix @ state["basis1"] if "basis0" in state else matrix

    state["mean"].lerp_(gradient, 1 - _BETAS[0])
    state["square"].lerp_(turned(gradient).square(), 1 - _BETAS[1])
    direction = turned(state["mean"]) / ((state["square"] / (1 - _BETAS[1] ** step)).sqrt_() + 1e-8)
    # Just after a basis has turned, the squares may understate a direction.
    direction = direction.div_(1 - _BETAS[0] ** step).clamp_(-3, 3)
    return state["basis0"] @ direction @ state["basis1"].T if "basis0" in state else direction


def _follow_bases(gradient: Tensor, state: dict[str, Tensor], step: int) -> None:
    """Average the covariances of rows and of columns, and now and then move the bases towards their eigenvectors."""
    for axis, lines in enumerate((gradient, gradient.T)):
        covariance = state.setdefault(f"covariance{axis}", lines.new_zeros(len(lines), len(lines)))
        covariance.addmm_(lines, lines.T, beta=_BETAS[1], alpha=1 - _BETAS[1])
        if step == _STEPS_PER_BASIS:
            basis = torch.linalg.eigh(covariance.cpu().double())[1].to(covariance).contiguous()
            state["square"] = (basis.T.square() @ state["square"].movedim(axis, 0)).movedim(0, axis)
            state[f"basis{axis}"] = basis
        elif step % _STEPS_PER_BASIS == 0:
            stretched = covariance @ state[f"basis{axis}"]
            order = (state[f"basis{axis}"] * stretched).sum(0).argsort(descending=True, stable=True)
            state["square"] = state["square"].index_select(axis, order)
            state[f"basis{axis}"] = torch.linalg.qr(stretched[:, order])[0].contiguous()
