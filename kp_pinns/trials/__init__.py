"""What `compare` is made of: a network trained under one loss, the weight's search, the result."""

from kp_pinns.trials.objective import Loss, checked_loss
from kp_pinns.trials.result import Comparison, stored
from kp_pinns.trials.schedule import Schedule, weight_at
from kp_pinns.trials.trial import Experiment, Trial, TrialResult, stage_ends
from kp_pinns.trials.truth import make_truth

__all__ = [
    "Comparison",
    "Experiment",
    "Loss",
    "Schedule",
    "Trial",
    "TrialResult",
    "checked_loss",
    "make_truth",
    "stage_ends",
    "stored",
    "weight_at",
]
