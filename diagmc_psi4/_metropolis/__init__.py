"""What the bare and the dressed walk share: tables for the kernel, the warm-up, and the sampler."""
