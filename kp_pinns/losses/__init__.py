"""The paper's loss for a PINN of your own."""

from kp_pinns.losses.deepxde import deepxde_losses
from kp_pinns.losses.kernel_loss import KernelLoss

__all__ = ["KernelLoss", "deepxde_losses"]
