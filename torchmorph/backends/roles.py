"""Annotations that tell a primitive what a tensor is to it. A bare `Tensor` has derivatives."""

from typing import Annotated, TypeAlias

from torch import Tensor

#: It has no derivatives. Like a bare `Tensor`, it starts with the leading dimensions of the call.
Constant: TypeAlias = Annotated[Tensor, "constant"]
#: It has no derivatives and no leading dimensions: one serves all planes.
Shared: TypeAlias = Annotated[Tensor, "shared"]
