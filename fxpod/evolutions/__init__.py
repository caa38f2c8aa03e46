"""The pseudo-time steps that feed a reduced space. Each states what it needs of the parts."""
