"""What a primitive consists of: its arguments, its kernel and its derivative rules."""

from collections.abc import Container, Sequence
from typing import ClassVar, Generic, TypeAlias, TypeVar

from torch import Tensor
from typing_extensions import Self

Result = TypeVar("Result")
Gradients: TypeAlias = Sequence[Tensor | None]


class Primitive(Generic[Result]):
    """One call of a kernel. Subclass it as a dataclass, whose fields are the arguments, and `register` that.

    Its *operands* are the fields that are annotated as a bare `Tensor`. Only they have derivatives, and only the
    results that `compute` annotates so. The first field is a tensor, or a dataclass that starts with one.
    """

    #: Whether it may wait for the device, so that torch.compile must keep it out of its CUDA graphs.
    waits: ClassVar[bool] = False
    #: Whether the reference backend's code can go into ONNX, for which it must not branch on values.
    suits_onnx: ClassVar[bool] = True
    #: Whether `backward` and `jvp` see the operands. They see all other fields.
    keeps_operands: ClassVar[bool] = False
    #: In `backward` and `jvp`, what `note` returned.
    noted: Tensor

    def compute(self) -> Result:
        """Check what only the data can tell, and run a backend. The first tensor is never empty."""
        raise NotImplementedError

    def allocate(self) -> Result:
        """The result, uninitialised. By default it is like the first field."""
        first = next(iter(vars(self).values()))
        return first.new_empty(first.shape)  # type: ignore[no-any-return]

    def note(self, result: Result) -> Tensor | None:
        """What the two rules below need to know of the result."""
        return None

    def backward(self, grad: Result, needed: Container[str]) -> Gradients:
        """The gradient of each operand. Those whose names are not `needed` may be anything."""
        raise NotImplementedError

    def jvp(self, d: Self) -> Sequence[Tensor]:
        """The tangent of each result that has one. In `d`, each operand is replaced by its tangent."""
        raise NotImplementedError
