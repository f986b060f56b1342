"""DeepXDE, imported so that it runs on PyTorch and on the CPU, as its rivals do."""

import os
from unittest import mock

os.environ.update(DDE_BACKEND="pytorch", CUDA_VISIBLE_DEVICES="")
# On import DeepXDE makes any GPU the default device, and no variable hides Apple's.
with mock.patch("torch.backends.mps.is_available", return_value=False):
    import deepxde as dde

__all__ = ["dde"]
