"""The tensors that adaptive elements hold, and the operators that make and use them."""
