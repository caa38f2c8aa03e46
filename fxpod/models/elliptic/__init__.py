"""The source problem −∇·(a∇u) + cu = f."""
