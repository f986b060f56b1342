"""Speed and memory against dense algebra, celerite2, nested autograd and DeepXDE."""
